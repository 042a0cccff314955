"""The kinds of work that several algorithms and strategies ask for."""
