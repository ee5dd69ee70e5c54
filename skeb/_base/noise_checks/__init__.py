"""Notice cases that no prior could have produced with the noise that was stated."""
