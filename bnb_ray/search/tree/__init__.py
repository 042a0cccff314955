"""The tree of branch and bound."""
