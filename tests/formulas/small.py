"""Builds a market of a few flat stocks, and the rules for one review of them."""

from tests.review.markets import MarketBuilder, review_rows

DAY = "2024-04-30"
RULES = {
    "id": "toy",
    "currency": "USD",
    "calendar": "XNYS",
    "base_date": DAY,
    "base_value": 1000,
    "treatment": "ice",
    "schedule": {},
    "weighting": {"by": "equal"},
}


def market(last=DAY, first="2024-01-02", **caps):
    """Returns a market of stocks with these market caps. Each costs 100, and those named in capitals are banks."""
    built = MarketBuilder(first, last)
    for name, cap in caps.items():
        built.add(name, cap, close=100.0, industry="Banks" if name.isupper() else "Media")
    return built


def values(built, formula, **rules):
    """Returns each stock's value of a formula at the review, from the `measures` table."""
    screens = rules.pop("screens", {}) | {"all": {"rule": "x == x", "blank": "pass"}}
    measures = rules.pop("measures", {}) | {"x": formula}
    rows = review_rows(
        built.run(RULES | {"measures": measures, "screens": screens} | rules), "measures", rules.get("base_date", DAY)
    )
    rows = rows[(rows["measure"] == "x") & (rows["rule"] == "screens.all")]
    return {
        name: text if isinstance(text, str) else value for name, value, text in rows[["value", "text"]].itertuples()
    }


def weights(results, day=DAY):
    return review_rows(results, "weights", day)["weight"].to_dict()
