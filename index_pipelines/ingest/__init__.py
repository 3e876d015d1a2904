"""Reads users' files, and loads them into a home by command or through the inbox.

A file goes through four stages. `reading/` turns its bytes into a `Sheet` of untyped cells. `downloads/` recognises a
vendor's layout, and rearranges the sheet into the columns of the input tables. `tables/` gives the cells their types,
and checks them against the schema. `landing.py` then stores the rows in one transaction, and holds them against what is
already stored. If a stage refuses a file, `advice.py` tries the options that may mend it.

Read `loading.py` first, and then `files.py`, which runs the first three stages. Throughout the package, `source` is the
name of a file as messages give it, and `notify` shows a notice to the user.
"""
