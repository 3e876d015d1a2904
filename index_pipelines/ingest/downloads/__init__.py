"""Recognises the layouts of vendors' and funds' downloads, and rearranges them into the input tables.

Read `layouts.py` first: it decides which of the other modules reads a sheet. Each of them returns `Part`s, from
`part.py`, which are sheets with the columns of one input table.
"""
