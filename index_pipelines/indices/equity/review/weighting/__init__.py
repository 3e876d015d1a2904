"""Gives a review's members their weights and index shares.

`targets` applies the weighting method and the caps, with `optimising` and `optimiser` for the methods that need a
solver. `mergers` adds the shares that an acquirer's reported count lacks. `pro_forma` then moves the index shares on to
the implementation date. Read `weights.py` first.
"""
