"""Calculates a family: the sub-indices that a rulebook's `[[segments]]` tables cut its index into.

A segment takes no decision of its own. It holds the index's shares of some members, times a *factor* that is 1 unless
the segment is capped or weighted afresh. So the family is calculated after the index, from its daily holdings.
`classes.py` says which segment a member is in, and `family.py` adds up the members' values for all segments at once.

Throughout the package, a *table* (`SegmentTable`) is one `[[segments]]` table of the rulebook, such as one that cuts by
country, and a *class* is one combination of its values, such as France. A member is in at most one segment of a table.
An *era* is a period between two amendments, in which the rules do not change.

Only the segments' levels and members are stored. `view.py` derives a segment's other result tables from the index's.

Read `family.py` first.
"""
