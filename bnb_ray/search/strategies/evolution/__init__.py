"""Evolution with several operators, whose children are screened by a quick model."""
