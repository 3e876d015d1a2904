"""The columns of the input and result tables, and the rules that their rows must meet."""
