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

    A blank is no news, so it takes nobody out before the next review. Neither does a row while a committee's
    `include` or `add` holds for the name.
    """
    if not screens:
        return []
    dated = market.securities.row_start > EARLIEST
    securities, days = market.securities.row_security[dated], market.securities.row_start[dated]

    def fails(screen: Screen, securities: Ints, days: Days) -> Mask:
        values = market.securities.fact(str(screen.measure), securities, days)
        passes = passes_text(screen, values) if screen.equals is None else values == screen.equals
        return np.asarray(~passes & pd.notna(values))

    newly = np.any(
        [fails(test, securities, days) & ~fails(test, securities, days - ONE_DAY) for test in screens], axis=0
    )
    newly &= market.securities.known(securities, days - ONE_DAY)
    protecting = [decision for decision in decisions if decision.action in (DecisionKind.INCLUDE, DecisionKind.ADD)]
    return [
        (security, day)
        for security, day in zip(securities[newly].tolist(), days[newly], strict=True)
        if not any(decision.security == security and decision.holds(day) for decision in protecting)
    ]
