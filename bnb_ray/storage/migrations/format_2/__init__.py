"""Format 2, as release 1.1.0 wrote it, to format 3."""
