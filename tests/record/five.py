"""A small index on record, which chooses three of five securities by size each quarter.

Every close is 10, unless a test moves it.
"""

import pandas as pd

from tests.desk import played_once, price_rows, values_in

COUNTS = {"A": 500, "B": 400, "C": 300, "D": 250, "E": 100}
MARCH, JUNE = "2024-03-15", "2024-06-21"
# March is determined on 29 February and released on 8 March; June on 31 May and 14 June.
RULES = {
    "id": "toy",
    "currency": "USD",
    "calendar": "weekdays",
    "base_date": "2024-01-02",
    "base_value": 1000,
    "record_from": "2024-01-02",
    "treatment": "ice",
    "schedule": {
        "reconstitution_months": [3, 6, 9, 12],
        "determination": {"day": "last", "months_before": 1},
        "release": {"day": "second friday"},
    },
    "selection": {"count": 3, "rank_by": "market_cap"},
    "weighting": {"by": "market_cap"},
}
# This count of shares is dated before March's determination, and makes D larger than C.
LATE_COUNT = "date,security_id,shares_outstanding\n2024-02-15,D,350"


def closes(first, last, **moved):
    """Returns price rows for the weekdays from `first` to `last`.

    `moved` gives a security's closes from some days on, as in D={"2024-03-20": 11}.
    """
    days = pd.bdate_range(first, last).strftime("%Y-%m-%d")
    paths = {name: pd.Series({"2000-01-01": 10.0} | moved.get(name, {})) for name in COUNTS}
    return price_rows(days, **{name: path.reindex(days, method="ffill").tolist() for name, path in paths.items()})


@played_once
def start(desk, through, rules=RULES, **moved):
    """Loads the market up to the day `through`, and runs the index."""
    desk.rulebook(rules)
    desk.load(
        securities=[{"security_id": name, "currency": "USD"} for name in COUNTS],
        shares=[{"date": "2024-01-02", "security_id": name, "shares_outstanding": n} for name, n in COUNTS.items()],
        prices=closes("2024-01-02", through, **moved),
    )
    desk.step()


def go_on(desk, through, **moved):
    """Loads the closes after the last loaded day up to `through`, and runs the index."""
    last = desk.query("SELECT max(date) + 1 FROM prices")[0][0]
    desk.load(prices=closes(last, through, **moved))
    desk.step()


def shares_at(desk, day):
    """Returns the index shares of the review that is implemented on a day, by security."""
    return dict(desk.query("SELECT security_id, index_shares FROM weights WHERE implementation_date = ?", day))


def members_at(desk, day):
    """Returns a review's members as one string, such as "ABC", and checks that its universe and weights agree."""
    selected = desk.query("SELECT security_id FROM universe WHERE implementation_date = ? AND selected", day)
    assert sorted(shares_at(desk, day)) == sorted(name for (name,) in selected)
    return "".join(sorted(shares_at(desk, day)))


def late_notes(desk):
    """Lists the text of each notice that late data would change a fixed review."""
    return [detail for (detail,) in desk.query("SELECT detail FROM exceptions WHERE kind = 'late_data'")]


def late_changes(desk):
    """Lists the securities and the numbers in the last notice of late data, without the review's date around them."""
    return values_in(late_notes(desk)[-1])[1:-1]
