"""Three of five names are chosen by size each quarter. Closes are flat at 10 unless a test moves them."""

import pandas as pd

from tests.desk import played_once, price_rows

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
# It makes D larger than C.
LATE_COUNT = "date,security_id,shares_outstanding\n2024-02-15,D,350"


def closes(first, last, **moved):
    """`moved` gives a name's closes from some days on, as in D={"2024-03-20": 11}."""
    days = pd.bdate_range(first, last).strftime("%Y-%m-%d")
    paths = {name: pd.Series({"2000-01-01": 10.0} | moved.get(name, {})) for name in COUNTS}
    return price_rows(days, **{name: path.reindex(days, method="ffill").tolist() for name, path in paths.items()})


@played_once
def start(desk, through, rules=RULES, **moved):
    desk.rulebook(rules)
    desk.load(
        securities=[{"security_id": name, "currency": "USD"} for name in COUNTS],
        shares=[{"date": "2024-01-02", "security_id": name, "shares_outstanding": n} for name, n in COUNTS.items()],
        prices=closes("2024-01-02", through, **moved),
    )
    desk.step()


def go_on(desk, through, **moved):
    last = desk.query("SELECT max(date) + 1 FROM prices")[0][0]
    desk.load(prices=closes(last, through, **moved))
    desk.step()


def shares_at(desk, day):
    return dict(desk.query("SELECT security_id, index_shares FROM weights WHERE implementation_date = ?", day))


def members_at(desk, day):
    selected = desk.query("SELECT security_id FROM universe WHERE implementation_date = ? AND selected", day)
    assert sorted(shares_at(desk, day)) == sorted(name for (name,) in selected)
    return "".join(sorted(shares_at(desk, day)))


def late_notes(desk):
    return [detail for (detail,) in desk.query("SELECT detail FROM exceptions WHERE kind = 'late_data'")]
