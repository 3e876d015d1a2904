"""Calculates a family: the sub-indices that a rulebook's `[[segments]]` tables cut its index into.

A segment takes no decision of its own. It holds the index's shares of some members, times a *factor* that is 1 unless
the segment is capped or weighted afresh. So the family is calculated from the index's finished walk: `classes.py` says
which segment of each table a member is in, and `family.py` adds up the members' values for all segments at once.

Only the segments' levels and members are stored. `view.py` derives any other table of one segment from the index's.

Read `family.py` first.
"""
