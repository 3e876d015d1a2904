"""Serves the desk's pages, the HTTP API and the Dagster UI behind one door.

A request meets these in turn:

  door.py          refuses what is too large, comes from another site or is not signed in
  application.py   sends `/desk` and `/api` to FastAPI, and the rest to Dagster
  visits.py        checks the role that the route states, and gives the route a snapshot of the home
  catalogue.py     decides which indices, and which of their rows, the visitor may read, with `published_rows.py`
"""
