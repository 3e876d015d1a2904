"""The data checks, which find data that is valid but suspicious. Such data is used as given, and is flagged.

Each check takes a `Scope`, which says what securities and days to look at, and adds its flags to that scope. Read
`flags.py` first, which runs all the checks, and then `scope.py`.
"""
