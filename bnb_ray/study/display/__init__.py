"""What a run says on standard error."""
