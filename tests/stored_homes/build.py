"""Stores a small generated home in the present format: `python -m tests.stored_homes.build`.

Run it once, when a format is new. The homes of released formats are never made again.
"""

import tempfile
from pathlib import Path

from index_pipelines.store.format import MIGRATIONS
from tests.desk import TOY_DAYS, Desk, price_rows
from tests.support import TOY

RULING = {"reason": "a ruling", "author": "the committee"}
FORMULAS = {
    "caps": {},
    "measures": {"half": "market_cap / 2"},
    "selection": {"count": 1, "rank_by": "half", "replace_leavers": True},
}


def build(target):
    with tempfile.TemporaryDirectory() as folder:
        desk, first = Desk(Path(folder)), TOY_DAYS[0]
        desk.load_toy(closes={"A": [100, 50, 51, 52], "B": [100] * 4})
        period = {"period_start": "2022-01-01", "period_end": "2022-12-31", "published": "2023-03-31"}
        desk.load(
            shares=[
                {"date": first, "security_id": name, "shares_outstanding": count, "free_float": 1}
                for name, count in (("A", 30), ("B", 10))
            ],
            fx=[{"date": day, "base": "EUR", "quote": "USD", "rate": 1.25} for day in TOY_DAYS],
            memberships=[{"universe_id": "all", "security_id": name} for name in "AB"],
            financials=[{"entity_id": "A", "currency": "USD", "net_written_premium": 5, **period}],
            syndicate_control=[{"syndicate_id": "0033", "issuer_id": "A"}],
            attributes=[{"date": first, "security_id": "A", "score": 7}],
            overrides=[{"index_id": "capped", "security_id": "B", "action": "include", "valid_from": first, **RULING}],
            disruptions=[
                {"index_id": "toy", "action": "accept_flags", "valid_from": first, "valid_to": first, **RULING}
            ],
        )
        reviews = {
            "composition": "reviews",
            "schedule": {"reconstitution_months": [6]},
            "caps": {"one": {"limit": 0.6}},
        }
        policy = {"corrections": {"policy": "limited", "within_days": 0}, "extra_currencies": ["EUR"]}
        decrement = {
            "id": "less",
            "underlying": "toy",
            "base_date": first,
            "base_value": 1000,
            "decrement": {"points": 365},
        }
        desk.do("run", desk.rulebook(), desk.rulebook(TOY | reviews | policy, id="capped"), desk.rulebook(decrement))
        desk.load(
            corporate_actions="security_id,ex_date,kind,new_shares,old_shares\nA,2024-01-03,split,2,1",
            prices=price_rows(["2024-01-08"], A=[53], B=[100]),
        )
        desk.do("run")
        desk.do("run", desk.rulebook(TOY | reviews | FORMULAS, id="scored"))
        desk.load(
            index_levels=[
                {"index_id": "series", "date": day, "level": level, "currency": "USD"}
                for day, level in zip(TOY_DAYS, [100, 110, 121, 121], strict=True)
            ],
            interest_rates=[{"rate_id": "overnight", "date": day, "rate": 0.036} for day in TOY_DAYS],
            fx_forwards=[{"date": day, "base": "EUR", "quote": "USD", "rate": 1.26} for day in TOY_DAYS],
        )
        twice = {"id": "twice", "underlying": "series", "base_date": first, "base_value": 1000}
        desk.do("run", desk.rulebook(twice, leverage={"factor": 2, "rate": "overnight"}))
        put_on_record(desk)
        desk.do("run", desk.rulebook(TOY | reviews, id="family", segments=[{"id": "family-{security_id}"}]))
        desk.home.settings.write_text("four_eyes = true\n")
        desk.do("user", "add", "anna", "--role", "approver")
        desk.act("retire", "twice", "--on", TOY_DAYS[3])
        desk.do("backup", target)


def put_on_record(desk):
    """An index of other stocks, with a review that stands against a late count, a held day, and each act."""
    desk.load(
        securities=[{"security_id": name, "currency": "USD"} for name in "XY"],
        prices=price_rows([*TOY_DAYS, "2024-01-08"], X=[10, 11, 12, 13, 1300], Y=[10] * 5),
        shares="date,security_id,shares_outstanding\n2024-01-02,X,30\n2024-01-02,Y,20",
    )
    rules = {"composition": "reviews", "variants": ["price"], "record_from": TOY_DAYS[0], "schedule": {}}
    chosen = {"selection": {"count": 1, "rank_by": "market_cap"}, "weighting": {"by": "market_cap"}}
    small = {"screens": {"small": {"measure": "price", "below": 50}}}
    desk.refused("run", desk.rulebook(TOY | rules | chosen | small, id="recorded"))
    desk.act("reopen", "recorded", TOY_DAYS[0])
    desk.refused("run", "recorded")
    desk.load(shares="date,security_id,shares_outstanding\n2024-01-02,Y,35")
    for close in (12.5, 12.25):
        desk.do("load", desk.write(f"prices_{close}.csv", price_rows(TOY_DAYS[2:3], X=[close], Y=[10])))
    desk.act("withdraw", "prices_12.25.csv")
    desk.act("retire", "recorded", "--on", "2024-01-08")
    desk.refused("run")


if __name__ == "__main__":
    build(Path(__file__).resolve().with_name(f"format-{len(MIGRATIONS)}.zip"))
