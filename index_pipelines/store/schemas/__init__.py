"""The columns of the input and result tables, and the rules that their rows must meet.

Read `inputs.py` first, and `results.py` next. Both are built from the column types in `columns.py`, and `validation.py`
checks rows against them. The descriptions of tables and columns become the manual's reference pages, so write them for
users.
"""
