"""The kind of index that is calculated from the levels of other indices, such as a decrement or a hedged index.

A strategy index has one step, in `levels.py`. The formulas are in `indices.strategy`. Read `kind.py` first.
"""
