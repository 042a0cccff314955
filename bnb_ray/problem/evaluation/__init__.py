"""From designs to rows: calling the model, and reading outputs that were given."""
