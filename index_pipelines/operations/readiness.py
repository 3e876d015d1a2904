"""How far an index can be published with nobody watching, and what it waits for."""

import datetime as dt

import numpy as np
import pandas as pd

from index_pipelines.calculation.view import view_of
from index_pipelines.market.arrays import ONE_DAY, as_day
from index_pipelines.operations.attendance import Readiness, ready_through
from index_pipelines.operations.pipeline import Pipeline
from index_pipelines.operations.resuming import MARGIN
from index_pipelines.publication.holdings import holdings_at
from index_pipelines.rulebook.model import Rulebook

_WEEK = 7 * ONE_DAY


def readiness(pipeline: Pipeline, rulebook: Rulebook, now: dt.datetime) -> Readiness:
    """Looks at the members of the last published close, over the days since."""
    last_price = pipeline.inputs.price_span[1]
    with pipeline.home.warehouse.reading() as reader:
        published = reader.last_level_date(rulebook.id)
        held = holdings_at(reader, rulebook.id, rulebook.variants[0], published) if published else pd.Series()
    if published is None:
        # Whose closes to wait for is known only after a first run, so that one stops short of the newest prices.
        through = max(last_price - _WEEK, as_day(rulebook.base_date))
        return Readiness(through, through + ONE_DAY, "its first run")
    if held.empty:
        return Readiness(last_price, last_price + ONE_DAY, f"the closes after {last_price}")
    through = as_day(published)
    view = view_of(rulebook, pipeline.inputs.market(through - MARGIN), max(last_price, through))
    members = np.sort(view.market.securities.positions(held.index.to_series()))
    following = view.calendar.after(max(last_price, through))
    days = view.calendar.between(through + ONE_DAY, min(following + _WEEK, view.calendar.last))
    return ready_through(rulebook, view, through, days, members, np.ones((len(days), len(members)), bool), now)
