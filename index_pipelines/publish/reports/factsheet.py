"""Gathers what a factsheet shows, and fills the templates. Jinja escapes every value.

`admin.reporting` calls `factsheet` and `overview`, and writes the HTML that they return.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.analytics.statistics import drawdown, performance, yearly_returns
from index_pipelines.indices.history import History
from index_pipelines.indices.workings import formatted_working
from index_pipelines.kinds.histories import stored_history
from index_pipelines.market.arrays import as_day, as_days
from index_pipelines.publish.branding import Branding
from index_pipelines.publish.reports.history_chart import history_chart
from index_pipelines.publish.reports.members import members_shown, reviews_shown
from index_pipelines.publish.reports.templating import templates
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.levels import Restatement, days_known_to_be_wrong, restatements_of
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.warehouse import Warehouse

_CHART_WIDTHS = {"wide": 900, "narrow": 360}


Mood = Literal["stopped", "behind", "normal"]
"""What sets the colour of a state."""


class StateShown(NamedTuple):
    """An index's state as a report shows it."""

    words: str
    mood: Mood


@dataclass(frozen=True)
class Headline:
    """An index's row in the overview. The times are ISO text, so that a headline can be kept as JSON."""

    index_id: str
    name: str
    variant: str
    currency: str
    last_day: str
    level: float
    change: float | None
    since_start: float | None
    volatility: float | None
    state: str
    mood: Mood
    calculated_at: str
    decimals: int = 2
    """The decimal places of the level. A headline that an earlier release kept has none."""


@dataclass(frozen=True)
class Factsheet:
    """An index's page, and its line in the overview."""

    html: str
    headline: Headline


def factsheet(
    warehouse: Warehouse,
    inputs_at: Callable[[dt.datetime], Inputs],
    index_id: str,
    state: StateShown,
    now: dt.datetime,
    rules: IndexRules,
    branding: Branding,
) -> Factsheet:
    """Makes the page of an index as it is published. `inputs_at` returns the inputs as they were at a time.

    `rules` are the registered ones, which can have tickers that are newer than the last level.
    """
    with warehouse.reading() as reader:
        as_of = reader.last_commit()
        family_id = family_of(reader, index_id)
        progress = reader.progress(family_id or index_id, "levels")
        generated = reader.is_generated()
        restatements = restatements_of(reader, index_id)
        days_wrong = days_known_to_be_wrong(reader, family_id or index_id)
    assert progress
    history, inputs = stored_history(warehouse, index_id, as_of, inputs_at)
    if family_id:
        restatements = restatements_in(history.table("restatements"))
    rulebook = history.rulebook
    rows = history.level_rows()
    first_day = rows.index[0]
    last_day = rows.index[-1]
    levels: dict[str, pd.Series] = {variant: history.level_rows(variant)["level"] for variant in rulebook.variants}
    growth: dict[str, pd.Series] = {
        variant: history.growth(variant) for variant in rulebook.variants if rulebook.has_returns
    }
    figures = {variant: performance(series) for variant, series in growth.items()}
    main_variant = rulebook.variants[0]
    headline = Headline(
        index_id=index_id,
        name=rulebook.name or index_id,
        variant=main_variant,
        currency=history.currency,
        last_day=last_day.date().isoformat(),
        level=float(levels[main_variant].iloc[-1]),
        change=_last_change(growth[main_variant]) if growth else None,
        since_start=figures[main_variant].total_return if growth else None,
        volatility=figures[main_variant].volatility if growth and len(rows) > 2 else None,
        state=state.words,
        mood=state.mood,
        calculated_at=progress.recorded_at.isoformat(),
        decimals=rules.decimals_shown,
    )
    days_on_record = rows.index[rows["on_record"].to_numpy(bool)]
    on_record_from = days_on_record[0] if len(days_on_record) else None
    live_date = pd.Timestamp(rulebook.live_date) if rulebook.live_date else None
    # What is not on record is a back-test here, even where the owner's index was live.
    shaded_until = (on_record_from or last_day) if rulebook.record_from else live_date
    template = templates().get_template("factsheet.html")
    html = template.render(
        _contents(warehouse, inputs, history, rows),
        headline=headline,
        made_at=now,
        branding=branding,
        identifiers={} if family_id else rules.model_dump(include={"tickers", "isins"}, exclude_none=True),
        generated=generated,
        assumptions=rulebook.assumptions,
        first_day=first_day,
        on_record_from=on_record_from,
        retired_on=history.retired_on,
        backtested_until=live_date if live_date is not None and live_date > first_day else None,
        charts=_charts(levels, growth.get(main_variant), shaded_until) if len(rows) > 1 else {},
        variants={variant: (levels[variant].iloc[-1], figures[variant]) for variant in growth},
        years=_by_year(growth),
        restatements=restatements,
        days_wrong=days_wrong,
    )
    return Factsheet(html, headline)


def overview(headlines: Sequence[Headline], now: dt.datetime, branding: Branding, *, generated: bool) -> str:
    """Makes a page that links to the factsheets beside it."""
    return (
        templates()
        .get_template("overview.html")
        .render(indices=headlines, made_at=now, generated=generated, branding=branding)
    )


def restatements_in(rows: pd.DataFrame) -> list[Restatement]:
    """Sums up some rows of `restatements`, the latest restatement first."""
    restatements = []
    for _, levels in rows.sort_values("date").groupby("restated_at"):
        first, last = levels.iloc[0], levels.iloc[-1]
        size = (levels["new_level"] / levels["old_level"] - 1).abs().max() * 1e4
        days = (first["date"].date(), last["date"].date())
        causes = (last["cause"], last["client_cause"])
        restatements.append(
            Restatement(last["restated_at"], *days, len(levels), None if pd.isna(size) else size, *causes)
        )
    return restatements[::-1]


def _last_change(growth: pd.Series) -> float | None:
    return float(growth.iloc[-1] / growth.iloc[-2] - 1) if len(growth) > 1 and growth.iloc[-2] else None


def _by_year(growth: dict[str, pd.Series]) -> list[tuple[Any, list[float]]]:
    """Lists each year with every variant's return in it, the latest first."""
    returns = [yearly_returns(series).to_dict() for series in growth.values()]
    return [
        (year, [variant.get(year, np.nan) for variant in returns]) for year in reversed(returns[0] if returns else {})
    ]


def _charts(
    levels: dict[str, pd.Series], growth: pd.Series | None, shaded_until: pd.Timestamp | None
) -> dict[str, str]:
    """Draws the chart once for a wide screen and once for a narrow one, with the back-tested days shaded."""
    days = as_days(next(iter(levels.values())).index.to_series())
    lines = {variant: series.to_numpy() for variant, series in levels.items()}
    drawdowns = None if growth is None else drawdown(growth).to_numpy()
    until = None if shaded_until is None else as_day(shaded_until)
    return {name: history_chart(days, lines, drawdowns, until, width) for name, width in _CHART_WIDTHS.items()}


def _contents(warehouse: Warehouse, inputs: Inputs, history: History, rows: pd.DataFrame) -> dict[str, Any]:
    """Returns what the index is made of: its members and reviews, or its terms and the working of its last level."""
    rulebook = history.rulebook
    today = rows.index[-1].date()
    if rules := (history.family or history).rulebook.member_rules:
        reviews = reviews_shown(warehouse, history, rules, rows.reset_index(), today)
        return members_shown(warehouse, inputs, history, rules, today) | reviews
    working = formatted_working(history.table("workings"), history.variant(None), history.rulebook.decimals_shown)
    return {"terms": rulebook.terms_summary, "working": working}
