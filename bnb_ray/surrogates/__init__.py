"""Models of one output, fitted to evaluated designs."""
