"""The definition of an index: the typed rules, and the TOML files that hold them.

Read `model.py` first. It has the top-level classes, whose tables are defined in `schedule.py`, `screens.py`,
`selection.py`, `weighting.py`, `caps.py` and their neighbours. `loader.py` turns a file into those classes, and
`needs.py` works out which inputs the rules read. The docstrings of the classes and fields are also the manual's
reference pages, so they are written for users.
"""
