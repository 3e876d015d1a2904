"""Where a new index can start, given what a home has."""

import datetime as dt

from index_pipelines.indices.strategy.risk_control import levels_needed
from index_pipelines.kinds.equity.resuming import looks_back_to
from index_pipelines.market.arrays import as_date, as_day
from index_pipelines.market.calendars import calendar_for
from index_pipelines.rulebook.model import AnyRulebook, Rulebook, StrategyRulebook
from index_pipelines.store.home import Home
from index_pipelines.store.registry import registered

# A few long histories must not decide it.
_COMMON_START = """
    SELECT quantile_disc(first, 0.25), max(last)
    FROM (SELECT min(date) AS first, max(date) AS last FROM prices GROUP BY security_id)
"""


def earliest_start(home: Home, rulebook: AnyRulebook) -> dt.date | None:
    """The first day with as much history behind it as the rules read, and with their parent. None if there is none."""
    if not isinstance(rulebook, Rulebook):
        return _earliest_level(home, rulebook)
    with home.warehouse.reading() as reader:
        [(first, last)] = reader.rows(_COMMON_START)
    if first is None:
        return None
    others = [own.base_date for name, own in registered(home).items() if name in rulebook.follows]
    # The next review's data date can be up to two months before it.
    history = as_day(last) - looks_back_to(rulebook, "universe", as_day(last)) + 62
    calendar = calendar_for(rulebook.calendar, first.year, last.year + 1)
    start = max([as_day(first) + history, *map(as_day, others)])
    return as_date(calendar.after(start - 1)) if start <= as_day(last) else None


def _earliest_level(home: Home, rulebook: StrategyRulebook) -> dt.date | None:
    """Among the days that all it follows have. An index that has not been run has none."""
    indices, days = registered(home), list[set[dt.date]]()
    with home.warehouse.reading() as reader:
        for name in rulebook.follows:
            table = "levels" if name in indices else "index_levels"
            days.append({day for (day,) in reader.rows(f"SELECT date FROM {table} WHERE index_id = ?", name)})
    needed = levels_needed(rulebook.risk_control) if rulebook.risk_control else 0
    return next(iter(sorted(set.intersection(*days))[needed:]), None)
