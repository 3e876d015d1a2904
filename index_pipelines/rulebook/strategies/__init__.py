"""The terms of each kind of strategy index, with one module for each table, such as `[futures]`.

Read `terms.py` first: it has what the rest of the system may ask of any kind's terms. The module of the same name in
`indices/strategy` calculates the kind.
"""
