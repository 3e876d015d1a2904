"""Two indices side by side, over the days that they share."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import pandas as pd

from index_pipelines.analytics.statistics import annualised_deviation, performance, turnovers, years_in
from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.market.arrays import Day, as_day


@dataclass(frozen=True)
class Comparison:
    """`figures` has a row for the first index and one for the second."""

    variant: str
    start: dt.date
    end: dt.date
    figures: pd.DataFrame
    tracking_error: float
    """The volatility of the difference in daily returns."""
    members: pd.DataFrame
    """Each name's `first` and `second` weight at the last close, the largest difference first. Blank: not a member."""
    reviews: pd.DataFrame
    """Each name that is `only_in` one index's weights, at the reviews that they share."""


def shared_levels(
    histories: Mapping[str, History], variant: str | None, start: Day, end: Day
) -> tuple[str, pd.DataFrame]:
    """A variant, by default the first that they all have, and its levels on the days that they all have."""
    first, *others = (history.rulebook.variants for history in histories.values())
    shared = [name for name in first if all(name in own for own in others)]
    if not shared:
        raise InputError("the indices have no variant in common. Add one to a rulebook.")
    variant = variant or shared[0]
    series = {label: history.growth(variant) for label, history in histories.items()}
    levels = pd.concat(series, axis="columns", join="inner")
    levels = levels[(levels.index >= start) & (levels.index <= end)]
    if len(levels) < 2:
        raise InputError("the indices share fewer than two days in that period.")
    return variant, levels


def figures_of(history: History, variant: str, levels: pd.Series) -> dict[str, float | None]:
    """Return, risk and the reviews' turnover, over the days of some of its levels."""
    turnover = None
    if history.rulebook.member_rules:
        traded = turnovers(
            history.table("calendar"), history.adjustments(variant), history.level_rows(variant).reset_index()
        )
        turnover = traded[(traded.index >= levels.index[0]) & (traded.index < levels.index[-1])].sum() / years_in(
            levels
        )
    return {**asdict(performance(levels)), "annual_turnover": turnover}


def compare(first: History, second: History, variant: str | None, start: Day, end: Day) -> Comparison:
    """Return, risk, turnover and members."""
    histories = {"first": first, "second": second}
    variant, levels = shared_levels(histories, variant, start, end)
    opening, closing = levels.index[0], levels.index[-1]
    figures, weights, reviews = [], {}, []
    for side, history in histories.items():
        if history.rulebook.member_rules:
            at = history.position_of(as_day(closing))
            weights[side] = Panel(history, variant, at, at).lines().set_index("security_id")["weight"]
            chosen = history.table("weights")[["implementation_date", "security_id"]]
            reviews.append(chosen[chosen["implementation_date"].between(opening, closing)].assign(only_in=side))
        count = len(weights[side]) if side in weights else None
        figures.append(
            {"index_id": history.rulebook.id, **figures_of(history, variant, levels[side]), "members": count}
        )
    members, differing = (
        pd.DataFrame(columns=["security_id", *histories]),
        pd.DataFrame(columns=["implementation_date", "security_id", "only_in"]),
    )
    if len(weights) == 2:
        members = pd.DataFrame(weights).rename_axis("security_id").reset_index()
        members = members.iloc[
            (members["first"].fillna(0) - members["second"].fillna(0)).abs().mul(-1).argsort(kind="stable")
        ]
        both = pd.concat(reviews)
        both = both[both.groupby("implementation_date")["only_in"].transform("nunique") == 2]
        differing = both.drop_duplicates(["implementation_date", "security_id"], keep=False).sort_values(
            list(both.columns)
        )
    returns = levels.pct_change()
    error = annualised_deviation(returns["first"] - returns["second"])
    return Comparison(
        variant,
        opening.date(),
        closing.date(),
        pd.DataFrame(figures),
        error,
        members.reset_index(drop=True),
        differing.reset_index(drop=True),
    )
