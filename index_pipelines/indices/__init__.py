"""The calculation of each kind of index. It runs in memory, and reads no file, database or clock.

Start with `equity/calculator.py` for an index of securities, or `strategy/levels.py` for a strategy index. The modules
here hold what both kinds share: flags and holds (`flags.py`, `holds.py`), what the gate is given and what it answers
(`publication.py`), and a calculated index as the analytics see it (`history.py`).
"""
