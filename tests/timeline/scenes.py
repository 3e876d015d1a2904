"""What the tests of the timeline share: a few American stocks at 100, and a way to read the stored holdings.

The ICE reviews of 2024:    data     release    implementation    effective
    March                   02-29    03-01      03-15             03-18
    June                    05-31    06-07      06-21             06-24
    September               08-30    09-06      09-20             09-23
"""

from tests.review.markets import MarketBuilder

MARCH, JUNE, SEPTEMBER = "2024-03-15", "2024-06-21", "2024-09-20"
MILLION = 1e6
ICE = {"extends": "ice-us-3000", "id": "toy", "base_date": MARCH, "base_value": 1000, "variants": ["price"]}


def stocks(last="2024-06-28", first="2024-02-26", **millions):
    """Returns a market in which each stock has so many million shares, all of them floating."""
    market = MarketBuilder(first, last, listing_date="2000-01-03")
    for name, count in millions.items():
        market.add(name, count * MILLION * 100, close=100)
    return market


def merge(market, target, acquirer, ex_date, new=1, old=1, **terms):
    """Adds a merger for shares, and ends the target's closes on its ex-date."""
    market.event(target, ex_date, "merger", other_security_id=acquirer, new_shares=new, old_shares=old, **terms)
    market.halt(target, ex_date)


def held(results, day, variant="price", unit=MILLION):
    """Returns the index shares that a day's level was calculated with, in millions unless `unit` says otherwise."""
    rows = results["holdings"]
    rows = rows[(rows["variant"] == variant) & (rows["date"] <= day)].sort_values("date")
    shares = rows.groupby("security_id")["index_shares"].last()
    return (shares[shares > 0] / unit).to_dict()
