"""Times a family of ten thousand segments beside its index alone."""

from collections.abc import Iterator
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd

from benchmarks.homes import Desk
from benchmarks.idle import idle_cost
from benchmarks.market import Generated
from benchmarks.measure import HEADER, BenchmarkError, Setting, Timing, in_turn, verdict
from benchmarks.readers import pages

_NAMES = 10_000
_TEN_YEARS = 2520
# With 45 markets, 63 sectors and 3 sizes, these seven cuts give a little over 10,000 segments.
_CLASSES = {"market": 45, "sector": 63, "size": 3}
_CUTS = ("market", "sector", "size", "market size", "sector size", "market sector", "market sector size")
_MORE_CUTS = ("style market", "style sector", "style market size", "style sector size", "style")


def family_desks(setting: Setting, days: int, nights: int) -> tuple[Desk, Desk]:
    """Sets up one market with two homes: that of the index alone, and that of the same index with segments."""
    alone = Desk(setting.folder, Generated.on_weekdays(_NAMES, days), ["all"], home_name="alone")
    market = alone.market
    market.write(setting.folder, nights)
    random = np.random.default_rng(5)
    classes = {name: random.integers(count, size=_NAMES) for name, count in (_CLASSES | {"style": 3}).items()}
    # Each quarter, one security in thirty changes its size.
    versions = []
    for day in market.quarters:
        moves = random.random(_NAMES) < 1 / 30
        classes["size"] = np.where(moves, random.integers(3, size=_NAMES), classes["size"])
        labels = {name: [f"{name} {code}" for code in codes] for name, codes in classes.items()}
        rows = pd.DataFrame({"date": day, "security_id": market.ids, **labels})
        versions.append(rows[moves] if versions else rows)
    pd.concat(versions).to_csv(setting.folder / "history" / "attributes.csv", index=False)
    walks = np.exp(np.cumsum(random.normal(0, 0.004, (2, days)), axis=1))
    rates = [
        pd.DataFrame({"date": market.days, "base": "USD", "quote": quote, "rate": walk})
        for quote, walk in zip(("EUR", "GBP"), walks, strict=True)
    ]
    pd.concat(rates).to_parquet(setting.folder / "history" / "fx.parquet", index=False)

    family = replace(alone, ids=["family"], home_name="family")
    patterns = ("-".join(f"{{attributes.{name}}}" for name in cut.split()) for cut in (*_CUTS, *_MORE_CUTS))
    tables = "".join(f'[[segments]]\nid = "{pattern}"\n' for pattern in patterns)
    currencies = 'extra_currencies = ["EUR", "GBP"]\n'
    alone.write_rulebook("all", _NAMES, first=currencies)
    family.write_rulebook("family", _NAMES, tables, first=currencies)
    return alone, family


def _segment_count(desk: Desk) -> int:
    with duckdb.connect(desk.home / "analytics.duckdb", read_only=True) as connection:
        [(count,)] = connection.sql(
            "SELECT count(*) FROM segment_levels GROUP BY date ORDER BY date DESC LIMIT 1"
        ).fetchall()
    if count < _NAMES:
        raise BenchmarkError(f"the family has only {count:,} segments.")
    return int(count)


def _compared(work: str, alone: Timing, family: Timing, most_times: int, most_gigabytes: int) -> Iterator[str]:
    ratio = family.median / alone.median
    gigabytes = max(run.peak_bytes for run in family.runs) / 1e9
    yield alone.row(f"{work}, the index alone")
    yield family.row(f"{work}, with its segments")
    limits = f"The limits are {most_times} and {most_gigabytes} GB."
    yield verdict(
        f"{ratio:.1f} times as long, in {gigabytes:.1f} GB. {limits}",
        ratio <= most_times and gigabytes < most_gigabytes,
    )


def family(setting: Setting) -> Iterator[str]:
    """Times ten years and then a night of 10,000 securities, and then an idle `ui`."""
    desks = family_desks(setting, _TEN_YEARS + setting.rounds, setting.rounds)
    yield HEADER
    yield from _compared("Ten years", *(Timing([desk.history()]) for desk in desks), 5, 8)
    yield f"\nThe family has {_segment_count(desks[1]):,} segments with members.\n"
    nights = in_turn(setting.rounds, **{desk.home_name: desk.nights().__next__ for desk in desks})
    yield HEADER
    yield from _compared("A night", *nights.values(), 3, 4)
    answer = desks[1].command("export", "levels", "--index", "market-0-sector-0")
    yield f"\n`export levels` of one segment takes {answer.seconds:.1f} s."
    segment = "/indices/market-0-sector-0"
    yield from pages(desks[1].home, ["/desk", "/desk?search=sector-7", f"/desk{segment}", f"/api/v1{segment}/levels"])
    yield from idle_cost(desks[1].home)
