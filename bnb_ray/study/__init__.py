"""A run: its core, the loops of `minimize` and `Optimizer` over it, and what it displays."""
