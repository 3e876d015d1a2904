"""What leaves the system: client files, summaries, factsheets and intraday levels.

Everything here reads results that have already passed the gate and been committed. Read `client_files.py` first, which
is the last step of every run, and then `revisions.py`, which writes its files.
"""
