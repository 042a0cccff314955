"""Where solves run. The choice affects how long a run takes, never what it finds."""
