"""The kind of index that holds securities.

Its four steps are `calendar`, `universe` and `weights` in `reviews.py`, and `levels` in `levels.py`. They decide what
must be calculated again and read what that needs. The arithmetic is in `indices.equity`. Read `kind.py` first.
"""
