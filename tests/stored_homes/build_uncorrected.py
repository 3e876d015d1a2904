"""Stores a generated home with levels that later releases correct: `python -m tests.stored_homes.build_uncorrected`.

`uncorrected.zip` is what it gives in a checkout of d0c3e10, and it is never made again. Every stock starts with a
million shares at 100. That release has two faults here:

- T merges into A on 12 June 2024, between the determination and the implementation of June's review, and A then rises
  to 110. The review takes A's new shares away, so an index of A, B and T ends at 1050, and not at 1066.67.
- C issues half a million shares on 8 April, buys an outsider for cash on the 9th, and rises to 110 on the 15th. The
  purchase blocks C's weekly update, so an index of C and D stands at 1050, and not at 1060.
"""

import tempfile
from pathlib import Path

from index_pipelines.rulebook.loader import load_rulebook
from index_pipelines.store.registry import register
from tests.desk import Desk
from tests.review.markets import MarketBuilder
from tests.support import TOY

MARCH = "2024-03-15"
START = {"base_date": MARCH, "base_value": 1000}
ICE = START | {"extends": "ice-us-3000", "variants": ["price"]}
ON_RECORD = {"record_from": MARCH}
RULEBOOKS = {
    "recorded": ICE | ON_RECORD,
    "pending": ICE | ON_RECORD,
    "research": ICE,
    "weekly": ICE | ON_RECORD | {"screens": {"country": {"one_of": ["CA"]}}},
    "follower": START | ON_RECORD | {"underlying": "weekly", "decrement": {"points": 0}},
    "unmoved": TOY | START | ON_RECORD | {"variants": ["price"]},
}


def build(target):
    market = MarketBuilder("2024-02-26", "2024-06-28", listing_date="2000-01-03")
    for name, country in {"A": "US", "B": "US", "T": "US", "C": "CA", "D": "CA", "OUTSIDER": "GB"}.items():
        market.add(name, 1e8, close=100, country=country)
    market.event("T", "2024-06-12", "merger", other_security_id="A", new_shares=1, old_shares=1)
    market.halt("T", "2024-06-12")
    market.quote("A", "2024-06-25", close=110)
    market.shares("C", "2024-04-08", 1.5e6)
    market.event("OUTSIDER", "2024-04-09", "acquisition", other_security_id="C", amount=100)
    market.halt("OUTSIDER", "2024-04-09")
    market.quote("C", "2024-04-15", close=110)
    market.row("compositions", index_id="unmoved", date=MARCH, security_id="B", index_shares=10)
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Path(folder))
        desk.load(**{name: table.to_csv(index=False) for name, table in market.tables().items()})
        for index_id, rules in RULEBOOKS.items():
            desk.do("run", desk.rulebook(rules, id=index_id), *["--to", "2024-06-14"] * (index_id == "pending"))
        for shipped in ("kix", "risx", "ice-us-500"):
            register(desk.home, load_rulebook(desk.rulebook({"extends": shipped, "id": f"my-{shipped}"})))
        desk.do("backup", target)


if __name__ == "__main__":
    build(Path(__file__).resolve().with_name("uncorrected.zip"))
