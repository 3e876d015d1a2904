"""Compares our levels with someone else's, and tries explanations for each break between them.

Read `breaks.py` first, which finds the breaks. For an index of securities, `event_hypotheses.py` and
`other_hypotheses.py` propose explanations, and `diagnosis.py` calculates and ranks them. `strategy_terms.py` does both
for a strategy index. Throughout, "ours" are the levels calculated here, and "theirs" are the published ones.
"""
