"""Turns a sheet of cells into typed rows that meet an input table's schema.

Read `building.py` first. The schemas themselves are in `store/schemas`.
"""
