"""Turns one stream of trades into live levels, for one index or for all of a home's.

openings.py   reads each index's state at the open from its last published close
books.py      keeps the prices of the indices that share their hours
session.py    moves the clock through the trades, and gives each index's levels when they are due
streams.py    reads trades from standard input or Redis
repeats.py    tells the lines that a sender repeats after a kill
service.py    stores the levels, and goes on after a kill, with `saved_state.py` and `stale_alert.py`
"""
