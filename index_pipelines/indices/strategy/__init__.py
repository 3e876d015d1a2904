"""Strategy indices, whose levels are calculated from the levels of other indices.

Read `levels.py` first: it calls the module of the rulebook's kind, such as `leverage.py`, and builds the result tables.
Each kind has a `Calculation` (`calculation.py`), which reads its inputs through a `StrategyData` (`data.py`), and
returns a `StrategyResult` (`chain.py`).
"""
