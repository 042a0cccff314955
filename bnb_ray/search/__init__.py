"""The search algorithms. The driver asks them for solves, and tells them the outcomes."""
