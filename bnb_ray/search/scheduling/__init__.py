"""How the budget is divided among solves and strategies."""
