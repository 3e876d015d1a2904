"""A home, and its DuckDB file with every version of every input and result. All SQL is in this package."""
