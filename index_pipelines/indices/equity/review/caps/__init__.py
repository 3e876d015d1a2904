"""Applies caps and floors to weights.

`constraints` turns a rulebook's caps into numbers for one review's members. Caps with a fixed limit are applied in turn
by `capping`, with the arithmetic in `cap_methods`. Floors, bands and limits from formulas must hold together, and
`limits` meets them all at once. Read `constraints.py` first.
"""
