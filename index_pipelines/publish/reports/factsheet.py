"""Gathers what a factsheet shows, and fills the templates. Jinja escapes every value."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from index_pipelines.analytics.statistics import performance, turnovers, yearly_returns
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.indices.workings import last_working
from index_pipelines.market.arrays import year_of
from index_pipelines.publish.reports.charts import history_chart
from index_pipelines.publish.revisions import to_the_cent
from index_pipelines.rulebook.model import IndexRules, Rulebook

_MOST_GROUPS = 10


def factsheet(history: History, *, generated: bool) -> str:
    """One index's page."""
    rulebook = history.rulebook
    levels = pd.DataFrame({variant: history.level_rows(variant)["level"] for variant in rulebook.variants})
    growth = pd.DataFrame({variant: history.growth(variant) for variant in rulebook.variants if rulebook.has_returns})
    live = pd.Timestamp(rulebook.live_date) if rulebook.live_date else None
    headline = _headline(history)
    # What is not on record is a back-test here, even where the owner's index was live.
    shaded = (headline["on_record_from"] or levels.index[-1]) if rulebook.record_from else live
    restated = history.table("restatements")
    restatements = restated.assign(size=(restated["new_level"] / restated["old_level"] - 1).abs() * 1e4).groupby(
        "restated_at"
    )
    return (
        _templates()
        .get_template("factsheet.html")
        .render(
            headline,
            generated=generated,
            backtested_until=live if live is not None and live > levels.index[0] else None,
            charts={
                name: history_chart(levels, growth, shaded, width) for name, width in (("wide", 9.2), ("narrow", 3.8))
            }
            if len(levels) > 1
            else {},
            variants={name: (levels[name].iloc[-1], performance(growth[name])) for name in growth.columns},
            years=growth.apply(yearly_returns).iloc[::-1],
            restatements=restatements.agg(
                first=("date", "min"),
                last=("date", "max"),
                count=("date", "size"),
                size=("size", "max"),
                cause=("client_cause", "last"),
            )
            .tail(10)
            .iloc[::-1],
            restatement_count=restatements.ngroups,
            standing=history.table("corrections")["date"].nunique(),
            **(_members(history, rulebook.member_rules) if rulebook.member_rules else _strategy(history, rulebook)),
        )
    )


def overview(histories: Sequence[History], *, generated: bool) -> str:
    """A page that links to the factsheets beside it."""
    return (
        _templates().get_template("overview.html").render(indices=list(map(_headline, histories)), generated=generated)
    )


def _headline(history: History) -> dict[str, Any]:
    rows = history.level_rows()
    levels, recorded = rows["level"], rows.index[rows["on_record"].to_numpy(bool)]
    growth = history.growth() if history.rulebook.has_returns else None
    return {
        "rulebook": history.rulebook,
        "currency": history.currency,
        "first_day": levels.index[0],
        "last_day": levels.index[-1],
        "level": levels.iloc[-1],
        "change": None if growth is None else growth.pct_change().iloc[-1],
        "figures": dict.fromkeys(["total_return", "volatility"]) if growth is None else performance(growth),
        "on_record_from": recorded[0] if len(recorded) else None,
        "retired_on": history.retired_on,
    }


def _strategy(history: History, rulebook: IndexRules) -> dict[str, Any]:
    return {
        "terms": rulebook.terms_summary,
        "working": last_working(history.table("workings"), history.variant(None)),
    }


def _members(history: History, rulebook: Rulebook) -> dict[str, Any]:
    variant, last, today = history.variant(None), len(history.days) - 1, history.days[-1]
    lines, weights = Panel(history, variant, last, last).lines(), history.table("weights")
    done = weights[weights["implementation_date"] <= today].groupby("implementation_date")["security_id"].agg(set)
    traded = turnovers(
        history.table("calendar"), history.adjustments(variant), history.level_rows().reset_index()
    ).iloc[1:]
    coming = [
        r for r in scheduled_reviews(rulebook, year_of(today), year_of(today) + 1) if r.implementation_date > today
    ]
    latest, before = done.iloc[-1], done.iloc[max(len(done) - 2, 0)]
    return {
        "lines": lines,
        "groups": {title: _grouped(lines, title.lower()) for title in ("Country", "Industry")},
        "review": {
            "date": done.index[-1],
            "joiners": sorted(latest - before),
            "leavers": sorted(before - latest),
            "turnover": traded.get(done.index[-1]),
        },
        "turnover": traded[traded.index > today - 365].sum() if len(traded) else None,
        "next_review": coming[0] if coming and rulebook.composition == "reviews" and not history.retired_on else None,
    }


def _grouped(lines: pd.DataFrame, column: str) -> list[tuple[Any, float]]:
    weights = lines.groupby(lines[column].fillna("Not stated"))["weight"].sum().sort_values(ascending=False)
    rest = [("Others", weights.iloc[_MOST_GROUPS:].sum())] if len(weights) > _MOST_GROUPS else []
    return [*weights.head(_MOST_GROUPS).items(), *rest]


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )

    def percent(value: float | None, sign: str = "") -> str:
        return "\u2013" if value is None or pd.isna(value) else f"{value:{sign}.2%}".replace("-", "\u2212")

    environment.filters |= {
        "percent": percent,
        "level": lambda value: f"{to_the_cent(value):,}",
        "day": lambda date: f"{pd.Timestamp(date):%d %b %Y}".lstrip("0"),
    }
    return environment
