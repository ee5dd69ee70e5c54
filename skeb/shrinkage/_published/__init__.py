"""Standard errors from what published tables give in their place."""
