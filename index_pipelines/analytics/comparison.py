"""Compares two indices side by side, over the days that they share."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, get_args

import pandas as pd

from index_pipelines.analytics.open_flags import open_flags
from index_pipelines.analytics.statistics import (
    annualised_deviation,
    basket_turnovers,
    performance,
    turnovers,
    years_in,
)
from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.rulebook.model import Variant
from index_pipelines.rulebook.strategies.basket import Basket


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
    flags: pd.DataFrame
    """The `index_id`, `date`, `kind` and `detail` of each flag on a strategy index's data that nobody has accepted."""


class SharedLevels(NamedTuple):
    """The levels of several indices on the days that they all have, and the variant of each, by label."""

    variants: dict[str, str]
    levels: pd.DataFrame

    @property
    def variant(self) -> str:
        """Returns the variant that is compared, or two of them, as in `gross and excess`."""
        return " and ".join(dict.fromkeys(self.variants.values()))


def shared_levels(histories: Mapping[str, History], variant: str | None, start: Day, end: Day) -> SharedLevels:
    """Returns the levels of some indices by label. The default variant is the first that they all have."""
    variants = _variants_to_compare({label: history.rulebook.variants for label, history in histories.items()}, variant)
    series = {label: history.growth(variants[label]) for label, history in histories.items()}
    levels = pd.concat(series, axis="columns", join="inner")
    levels = levels[(levels.index >= start) & (levels.index <= end)]
    if len(levels) < 2:
        raise InputError("the indices share fewer than two days in that period. Choose a longer period.")
    return SharedLevels(variants, levels)


def _variants_to_compare(offered: Mapping[str, Collection[str]], asked: str | None) -> dict[str, str]:
    """Chooses one of the variants that each index offers.

    Futures and cash can have none of an equity index's variants. Beside one, they share a variant among themselves.
    """
    groups = [list(offered)]
    if not set.intersection(*map(set, offered.values())):
        of_securities = [label for label, names in offered.items() if not set(names).isdisjoint(get_args(Variant))]
        groups = [
            group for group in (of_securities, [label for label in offered if label not in of_securities]) if group
        ]
    is_offered = any(asked in names for names in offered.values())
    chosen: dict[str, str] = {}
    for group in groups:
        shared = [name for name in offered[group[0]] if all(name in offered[label] for label in group)]
        if not shared:
            raise InputError("the indices have no variant in common. Add one to a rulebook.")
        is_for_others = is_offered and not any(asked in offered[label] for label in group)
        chosen |= dict.fromkeys(group, asked if asked and not is_for_others else shared[0])
    return {label: chosen[label] for label in offered}


def figures_of(history: History, variant: str, levels: pd.Series) -> dict[str, float | None]:
    """Returns an index's return, risk and yearly turnover at reviews or resets, over the period of `levels`."""
    by_day = None
    if history.rulebook.member_rules:
        by_day = turnovers(
            history.table("calendar"), history.adjustments(variant), history.level_rows(variant).reset_index()
        )
    elif isinstance(history.rulebook.looks_into, Basket):
        by_day = basket_turnovers(history.table("workings"), variant)
    turnover = None
    if by_day is not None:
        in_period = (by_day.index >= levels.index[0]) & (by_day.index < levels.index[-1])
        turnover = by_day[in_period].sum() / years_in(levels)
    return {**asdict(performance(levels)), "annual_turnover": turnover}


def compare(first: History, second: History, variant: str | None, start: Day, end: Day) -> Comparison:
    """Compares the return, risk and turnover of two indices, and their members if both have members."""
    histories = {"first": first, "second": second}
    shared = shared_levels(histories, variant, start, end)
    levels = shared.levels
    first_day = levels.index[0]
    last_day = levels.index[-1]
    figures = []
    weights = {}
    review_members = []
    for side, history in histories.items():
        variant = shared.variants[side]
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
        variant=shared.variant,
        start=first_day.date(),
        end=last_day.date(),
        figures=pd.DataFrame(figures),
        tracking_error=annualised_deviation(returns["first"] - returns["second"]),
        members=members.reset_index(drop=True),
        reviews=differing.reset_index(drop=True),
        flags=open_flags(histories.values(), as_day(first_day), as_day(last_day)),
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
