"""Puts the generated market into a home, for the `demo` command, which then runs the indices.

The tables are written as files and loaded like any user's files.
"""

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

# A London insurer, whose last close is loaded a second time, wrongly in pounds instead of pence.
_WRONGLY_PRICED = "IN0006"
_FAMILY = Path(__file__).parent / "europe.toml"
_STACK = Path(__file__).parent / "stack"


def install_demo(home: Home) -> list[IndexRules]:
    """Writes and loads the market's files, and returns the rulebooks to run.

    These are the shipped indices, started where the data allows, then a family, and then a stack of strategy indices.
    """
    with home.warehouse.reading() as reader:
        loaded_hashes = {load.sha256 for load in loads_of(reader)}
        if loaded_hashes and not is_all_generated(reader):
            raise InputError(f"{home.path} holds your own data. Give the demo a folder of its own with --home.")
    folder = home.path / "generated-inputs"
    folder.mkdir(exist_ok=True)
    market = generate_market()
    for name, rows in market.items():
        if name == "prices":
            rows.to_parquet(folder / "prices.parquet", index=False)
        else:
            rows.to_csv(folder / f"{name}.csv", index=False)
    # The wrong close has a separate file, so that it can be withdrawn. Its name sorts later, so it loads last.
    last_close = market["prices"][market["prices"]["security_id"] == _WRONGLY_PRICED].tail(1)
    last_close.assign(close=(last_close["close"] / 100).round(4)).to_csv(folder / "prices_with_a_slip.csv", index=False)
    # A second demo leaves alone what has been done in the home since the first.
    if new_files := [path for path in sorted(folder.iterdir()) if digest(path) not in loaded_hashes]:
        load_paths(home, new_files, lambda _: None, generated=True)
    shipped = with_sources(home, map(load_rulebook, rulebooks_in(SHIPPED).values()))
    stack = sorted(_STACK.glob("*.toml"))
    return [*map(_with_demo_dates, [*shipped.values(), load_rulebook(_FAMILY)]), *map(load_rulebook, stack)]


def _with_demo_dates(rulebook: IndexRules) -> IndexRules:
    """Returns a rulebook that starts at the review of June 2023, and is on record from the review of December 2024.

    A decrement index gets a later base date, so that part of its history is calculated backwards.
    """
    reviews = scheduled_reviews(rulebook.member_rules, 2023, 2024) if rulebook.member_rules else []
    days = {(day.year, day.month): day for day in (as_date(review.implementation_date) for review in reviews)}
    dates = {
        "base_date": days.get((2023, 6), dt.date(2024, 1, 2)),
        "record_from": days.get((2024, 12), dt.date(2024, 12, 20)),
    }
    return rulebook.model_copy(update=dates | {"base_value": 1000.0})
