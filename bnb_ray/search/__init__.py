"""The algorithms: state machines that are asked for solves and told their outcomes."""
