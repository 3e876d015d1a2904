"""A close of 1,000 strategy indices, beside one of 200 indices of securities."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from benchmarks.homes import Desk
from benchmarks.measure import HEADER, Setting, in_turn, verdict

_COUNT, _EQUITY_INDICES, _SERIES = 1000, 5, 50


def strategies(setting: Setting) -> Iterator[str]:
    """Times a nightly close of 1,000 strategy indices, beside one of 200 equity indices."""
    desks = {
        "200 indices of securities": Desk.with_many_indices(setting.folder / "securities", 200, setting.rounds),
        f"{_COUNT:,} strategy indices, and {_EQUITY_INDICES} of securities": shelf(
            setting.folder / "shelf", setting.rounds
        ),
    }
    for desk in desks.values():
        desk.history()
    timings = in_turn(setting.rounds, **{name: desk.nights().__next__ for name, desk in desks.items()})
    yield HEADER
    yield from (timing.row(f"A close of {name}") for name, timing in timings.items())
    securities, shelved = (timing.median for timing in timings.values())
    yield verdict(f"{shelved / securities:.2f} times as long. The limit is 1.", shelved <= securities)


def shelf(folder: Path, nights: int) -> Desk:
    """Sets up strategy indices of all six kinds, stacked up to three deep on a few equity indices and many series."""
    desk = Desk.with_many_indices(folder, _EQUITY_INDICES, nights)
    days = desk.market.days
    random = np.random.default_rng(5)
    series = [f"series-{number}" for number in range(_SERIES)]
    walks = pd.DataFrame(1000 * np.exp(random.normal(0, 0.01, (len(days), _SERIES)).cumsum(axis=0)), days, series)
    spot = pd.DataFrame({"date": days, "base": "EUR", "quote": "USD", "rate": walks.iloc[:, 0].to_numpy() / 900})
    tables = {
        "index_levels": walks.rename_axis("date")
        .reset_index()
        .melt("date", var_name="index_id", value_name="level")
        .assign(currency="USD"),
        "interest_rates": pd.DataFrame({"date": days, "rate_id": "overnight", "rate": 0.03}),
        "fx": spot,
        "fx_forwards": spot.assign(rate=spot["rate"] * 1.001),
    }
    places = dict(zip(days[-nights:], sorted(folder.glob("night-*")), strict=True))
    for name, rows in tables.items():
        for place, place_rows in rows.groupby(rows["date"].map(places).fillna(folder / "history")):
            place_rows.to_csv(place / f"{name}_shelf.csv", index=False)
    ids = []
    below = [*desk.ids, *series]
    for number in range(_COUNT // 5):
        first = below[number % len(below)]
        second = below[(number + 7) % len(below)]
        equity_index = desk.ids[number % _EQUITY_INDICES]
        bottom = [
            {"basket": {"weights": {first: 0.6, second: 0.4}, "reset": "monthly"}},
            {"underlying": first, "hedge": {"currency": "EUR"}},
        ][number % 2]
        risk = {"target": 0.05 + number / 1000, "windows": [20, 60], "rate": "overnight"}
        stack = [
            bottom,
            {"underlying": f"shelf-{number}-0", "risk_control": risk},
            {"underlying": f"shelf-{number}-1", "decrement": {"rate": 0.03}},
            {"underlying": first, "leverage": {"factor": number % 7 - 3, "rate": "overnight"}},
            {"underlying": equity_index, "dividend_points": {}}
            if number % 4 == 0
            else {"underlying": second, "decrement": {"points": 50}},
        ]
        for place, rules in enumerate(stack):
            ids.append(f"shelf-{number}-{place}")
            base = {"id": ids[-1], "base_date": days[70 if place else 0].date(), "base_value": 1000}
            (folder / f"{ids[-1]}.toml").write_text(tomli_w.dumps(base | rules), encoding="utf-8")
    return replace(desk, ids=[*desk.ids, *ids])
