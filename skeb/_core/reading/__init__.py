"""From whatever holds a user's numbers to checked ``Cases``."""
