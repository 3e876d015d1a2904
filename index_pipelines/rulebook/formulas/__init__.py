"""The language of a rulebook's formulas, such as `dividends(12) / price`. A formula is data, and can run no code.

Read `syntax.py` first, which parses the text into a tree. `checking.py` turns the tree into a typed `Term`, using the
list of functions in `functions.py`. The values are calculated elsewhere, in `indices.equity.review.measuring`.
"""
