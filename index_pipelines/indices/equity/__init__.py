"""Calculates an index of securities: its reviews, its levels, and the checks on its data.

`review` decides the members and their weights, `levels` turns them into daily levels, and `quality` flags suspicious
data. `on_record` keeps announced reviews fixed, and `impacts` sizes each flag by its effect on the level. Nothing here
reads a file, a database or a clock.

Read `calculator.py` first: its `EquityCalculator` has a method for each step.
"""
