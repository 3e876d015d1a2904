"""The kinds of index. A kind connects one calculation in `indices` to the warehouse, the gate and the reports.

The runner knows no kind by name. It asks `kind_of` for a rulebook's `IndexKind`, and runs that kind's steps in order. A
step reads stored inputs and earlier results, calls the calculation, checks the tables, and returns them as an
`Outcome`. No step stores or publishes anything itself.

Read `interface.py` first, then `step.py`. The packages `equity` and `strategy` are the two built-in kinds.
"""
