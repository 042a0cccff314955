"""The log: a record for each call of the model, and for each row that was told or given."""
