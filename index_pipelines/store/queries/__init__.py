"""The questions that the other packages ask of the warehouse, with one module for each subject.

Most functions take a `Reader` and run one query. Read `levels.py` first, for plain examples. `{this_index}` in a query
is explained at `Reader.index_rows`.
"""
