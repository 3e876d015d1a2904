"""Compares two indices side by side, over the days that they share."""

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
    """Two indices side by side from `start` to `end`. `figures` has a row for the first and one for the second."""

    variant: str
    start: dt.date
    end: dt.date
    figures: pd.DataFrame
    tracking_error: float
    """The volatility of the difference in daily returns."""
    members: pd.DataFrame
    """Each security's `first` and `second` weight at the last close, with the largest difference first.

    A weight is blank if the security is not a member of that index.
    """
    reviews: pd.DataFrame
    """Each security that was chosen `only_in` one of the indices, at the reviews that they share."""


def shared_levels(
    histories: Mapping[str, History], variant: str | None, start: Day, end: Day
) -> tuple[str, pd.DataFrame]:
    """Returns a variant, and a table of its levels by label on the days that all the indices have.

    The default variant is the first that they all have.
    """
    first_variants, *other_variants = (history.rulebook.variants for history in histories.values())
    shared_variants = [name for name in first_variants if all(name in variants for variants in other_variants)]
    if not shared_variants:
        raise InputError("the indices have no variant in common. Add one to a rulebook.")
    variant = variant or shared_variants[0]
    series = {label: history.growth(variant) for label, history in histories.items()}
    levels = pd.concat(series, axis="columns", join="inner")
    levels = levels[(levels.index >= start) & (levels.index <= end)]
    if len(levels) < 2:
        raise InputError("the indices share fewer than two days in that period. Choose a longer period.")
    return variant, levels


def figures_of(history: History, variant: str, levels: pd.Series) -> dict[str, float | None]:
    """Returns an index's return, risk and yearly turnover at reviews, over the period that `levels` covers."""
    turnover = None
    if history.rulebook.member_rules:
        by_review = turnovers(
            history.table("calendar"), history.adjustments(variant), history.level_rows(variant).reset_index()
        )
        in_period = (by_review.index >= levels.index[0]) & (by_review.index < levels.index[-1])
        turnover = by_review[in_period].sum() / years_in(levels)
    return {**asdict(performance(levels)), "annual_turnover": turnover}


def compare(first: History, second: History, variant: str | None, start: Day, end: Day) -> Comparison:
    """Compares the return, risk and turnover of two indices, and their members if both have members."""
    histories = {"first": first, "second": second}
    variant, levels = shared_levels(histories, variant, start, end)
    first_day = levels.index[0]
    last_day = levels.index[-1]
    figures = []
    weights = {}
    review_members = []
    for side, history in histories.items():
        member_count = None
        if history.rulebook.member_rules:
            position = history.position_of(as_day(last_day))
            weights[side] = Panel(history, variant, position, position).lines().set_index("security_id")["weight"]
            member_count = len(weights[side])
            chosen = history.table("weights")[["implementation_date", "security_id"]]
            in_period = chosen["implementation_date"].between(first_day, last_day)
            review_members.append(chosen[in_period].assign(only_in=side))
        figures.append(
            {"index_id": history.rulebook.id, **figures_of(history, variant, levels[side]), "members": member_count}
        )
    if len(weights) == 2:
        members = _weights_side_by_side(weights)
        differing = _chosen_by_only_one(pd.concat(review_members))
    else:
        members = pd.DataFrame(columns=["security_id", *histories])
        differing = pd.DataFrame(columns=["implementation_date", "security_id", "only_in"])
    returns = levels.pct_change()
    return Comparison(
        variant=variant,
        start=first_day.date(),
        end=last_day.date(),
        figures=pd.DataFrame(figures),
        tracking_error=annualised_deviation(returns["first"] - returns["second"]),
        members=members.reset_index(drop=True),
        reviews=differing.reset_index(drop=True),
    )


def _weights_side_by_side(weights: dict[str, pd.Series]) -> pd.DataFrame:
    """Returns each security's `first` and `second` weight, with the largest difference first."""
    members = pd.DataFrame(weights).rename_axis("security_id").reset_index()
    difference = (members["first"].fillna(0) - members["second"].fillna(0)).abs()
    return members.iloc[difference.mul(-1).argsort(kind="stable")]


def _chosen_by_only_one(chosen: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows of the securities that only one index chose, at the reviews that both indices have."""
    is_shared_review = chosen.groupby("implementation_date")["only_in"].transform("nunique") == 2
    differing = chosen[is_shared_review].drop_duplicates(["implementation_date", "security_id"], keep=False)
    return differing.sort_values(list(chosen.columns))
