"""A generated market to try the system on.

The `demo` command calls `install.py`, so read that first. `market.py` builds the input tables from the companies in
`companies.py`, the prices in `tape.py` and the events in `story.py`. The random numbers are seeded, so the order in
which they are drawn decides the market.
"""
