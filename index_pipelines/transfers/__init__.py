"""Fetches data into a home, and delivers client files out of it.

`attempts.py` runs one feed or delivery under its lock and records how that went. `feeds.py` and `deliveries.py` do the
work, and `remote.py` and `channels.py` talk to the other side. Nothing here holds a lock that a close needs while it
waits for the network.
"""
