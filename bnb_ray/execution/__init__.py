"""Having designs evaluated: the back ends, and the model's process."""
