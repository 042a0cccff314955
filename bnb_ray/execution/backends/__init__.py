"""Where solves run. That affects how long a repeatable run takes, never what it finds."""
