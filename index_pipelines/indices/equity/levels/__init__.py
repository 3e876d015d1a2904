"""Calculates an index's daily levels from its index shares, the prices and the corporate actions.

A `PriceGrid` lays out the prices and events of a run of days. `timeline.walk` moves a `Portfolio` through the grid,
applying the rules' trades and the corporate actions in order. `levels.calculate_levels` then chains the portfolio's
values into levels and divisors, and `ledger` and `holdings_table` write out what changed.

Throughout the package, a security is an integer: its position in the market's securities. A `day` of type `int` is a
row of the grid, a `column` is a security's column in the grid, and an event's `row` is its position in an
`IndexEvents`.

Read `levels.py` first, then `timeline.py` and `portfolio.py`.
"""
