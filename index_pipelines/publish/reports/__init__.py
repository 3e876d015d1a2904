"""Factsheets: one HTML file for each index, which needs no network.

`admin.reporting` decides when to write them. Read `factsheet.py` first, which fills the pages in `templates`.
"""
