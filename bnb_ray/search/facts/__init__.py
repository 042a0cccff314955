"""What a run has paid for, and the view through which strategies read it."""
