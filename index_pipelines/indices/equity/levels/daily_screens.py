"""Finds the days on which securities stop meeting the screens that are tested daily (KIX, "Evaluation")."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, Ints, Mask
from index_pipelines.market.decisions import Decision, DecisionKind
from index_pipelines.market.market import Market
from index_pipelines.market.matching import passes_text
from index_pipelines.rulebook.screens import Screen


def screen_failures(market: Market, screens: Sequence[Screen], decisions: Sequence[Decision]) -> list[tuple[int, Day]]:
    """Lists each security with a day from which a new `securities` row makes it fail one of the screens.

    A blank value is not a failure, so it removes no member before the next review. Neither does a row that starts while
    a committee's `include` or `add` is in force for the security.
    """
    if not screens:
        return []
    is_dated = market.securities.row_start > EARLIEST
    securities = market.securities.row_security[is_dated]
    days = market.securities.row_start[is_dated]

    def fails(screen: Screen, securities: Ints, days: Days) -> Mask:
        values = market.securities.fact(str(screen.measure), securities, days)
        passes = passes_text(screen, values) if screen.equals is None else values == screen.equals
        return np.asarray(~passes & pd.notna(values))

    new_failures = [fails(screen, securities, days) & ~fails(screen, securities, days - ONE_DAY) for screen in screens]
    starts_failing = np.any(new_failures, axis=0)
    starts_failing &= market.securities.known(securities, days - ONE_DAY)
    protections = [decision for decision in decisions if decision.action in (DecisionKind.INCLUDE, DecisionKind.ADD)]
    return [
        (security, day)
        for security, day in zip(securities[starts_failing].tolist(), days[starts_failing], strict=True)
        if not any(decision.security == security and decision.in_force_on(day) for decision in protections)
    ]
