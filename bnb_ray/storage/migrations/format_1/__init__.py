"""Format 1, as release 1.0.0 wrote it, to format 2."""
