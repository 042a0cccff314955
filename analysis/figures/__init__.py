"""Charts: what they show, and their forms for files and for the report."""
