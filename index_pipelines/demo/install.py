"""Puts the generated market into a home."""

import datetime as dt
from pathlib import Path

from index_pipelines.demo.market import generate_market
from index_pipelines.errors import InputError
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.ingest.inbox import digest
from index_pipelines.ingest.loading import load_paths
from index_pipelines.market.arrays import as_date
from index_pipelines.rulebook.loader import SHIPPED, load_rulebook, rulebooks_in
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home
from index_pipelines.store.queries.loads import is_all_generated, loads_of
from index_pipelines.store.registry import with_sources

# A London insurer, whose last close comes again in pounds where pence are due.
_SLIPPED = "IN0006"
_STACK = Path(__file__).parent / "stack"


def install_demo(home: Home) -> list[IndexRules]:
    """Writes the market's files, loads them, and gives the shipped indices started where its data allows.

    A stack of strategy indices comes after them.
    """
    with home.warehouse.reading() as reader:
        known = {load.sha256 for load in loads_of(reader)}
        if known and not is_all_generated(reader):
            raise InputError(f"{home.path} holds your own data. Give the demo a folder of its own with --home.")
    folder = home.path / "generated-inputs"
    folder.mkdir(exist_ok=True)
    market = generate_market()
    for name, rows in market.items():
        if name == "prices":
            rows.to_parquet(folder / "prices.parquet", index=False)
        else:
            rows.to_csv(folder / f"{name}.csv", index=False)
    # In a file of its own, so that it can be withdrawn. It loads after the right close, as its name sorts later.
    last_close = market["prices"][market["prices"]["security_id"] == _SLIPPED].tail(1)
    last_close.assign(close=(last_close["close"] / 100).round(4)).to_csv(folder / "prices_with_a_slip.csv", index=False)
    # A second demo leaves alone what has been done in the home since the first.
    if fresh := [path for path in sorted(folder.iterdir()) if digest(path) not in known]:
        load_paths(home, fresh, lambda _: None, generated=True)
    shipped = with_sources(home, map(load_rulebook, rulebooks_in(SHIPPED).values()))
    stack = sorted(_STACK.glob("*.toml"))
    return [*map(_restarted, shipped.values()), *map(load_rulebook, stack)]


def _restarted(rulebook: IndexRules) -> IndexRules:
    """From the review of June 2023, and on record from that of December 2024.

    A decrement's base is later, so that part of it is run backwards.
    """
    reviews = scheduled_reviews(rulebook.member_rules, 2023, 2024) if rulebook.member_rules else []
    days = {(day.year, day.month): day for day in (as_date(review.implementation_date) for review in reviews)}
    dates = {
        "base_date": days.get((2023, 6), dt.date(2024, 1, 2)),
        "record_from": days.get((2024, 12), dt.date(2024, 12, 20)),
    }
    return rulebook.model_copy(update=dates | {"base_value": 1000.0})
