"""The questions that the other packages ask of the warehouse, by subject."""
