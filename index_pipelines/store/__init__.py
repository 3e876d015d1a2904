"""The home, and the warehouse in it: a DuckDB file with every version of every input and result.

All of the project's SQL is in this package. Nothing is overwritten: each row in the schema `history` has the time at
which it was recorded, and the time at which a later row superseded it.

Read `warehouse.py` first, which opens the file, and then `reader.py` and `writer.py`. `tables.py` lists the tables and
their keys, `schemas/` describes their columns, and `queries/` has the questions that other packages ask. `home.py` lays
out the home's folders, and `registry.py` keeps its rulebooks.
"""
