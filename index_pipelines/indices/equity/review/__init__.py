"""Decides an index's members and weights at each review: dates, screens, selection, weighting and capping.

`dates` schedules the reviews, and `sequence` makes a `ReviewContext` for each. `universe` chooses the members, with
`eligibility`, `screening` and `selection`, and `weighting` gives them weights and index shares. `measuring` evaluates
the formulas that the rules use, and `between` has the rules that act between reviews.

A security is an integer: its position in the market's securities. A mask has one entry for each security of the market.
A data date is a day whose data a review reads: its selection date or its determination date.

Read `reviews.py` first, then `universe.py` and `weighting/weights.py`.
"""
