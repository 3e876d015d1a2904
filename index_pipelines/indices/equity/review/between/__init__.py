"""The rules that change an index's holdings between the decisions of its reviews.

They are a review's trades, fast entries, the replacement of leavers, and the triggers of caps. The first three are
steps on the index's timeline, and the triggers are its watch. Read `rules.py` first, which puts them together.
"""
