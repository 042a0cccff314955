"""One folder per earlier format, which turns its files into those of the next."""
