"""The design problem: variables, catalogues, and calls to the model."""
