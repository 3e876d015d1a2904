"""Turns a file's bytes into cells, and cells into typed values, however the file was saved or typed.

Read `sheet.py` first, for the `Sheet` that every format becomes. `unpacking.py` chooses the reader for a file,
`names.py` and `headers.py` recognise its columns, and `cells.py` gives them types.
"""
