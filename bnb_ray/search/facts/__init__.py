"""The facts of a run, which are all that its evaluations have shown, and the view of them."""
