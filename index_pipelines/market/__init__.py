"""Prices, exchange rates, share counts, corporate actions and calendars, as they were known on a date.

Read `market.py` first: a `Market` builds each of the other classes from the input tables on first use. For speed, a
security is an integer (its position in the sorted ids), a day is a NumPy date, and most methods take and return arrays.
`arrays.py` defines those types.
"""
