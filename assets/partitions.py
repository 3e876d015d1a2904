"""Partitions an index's history by year, and turns a run's partitions into the days for the runner.

Daily partitions would cost more in Dagster's bookkeeping than the calculation takes.
"""

import datetime as dt

import dagster as dg

from index_pipelines.assets.names import TO_TAG
from index_pipelines.market.arrays import LATEST, Day


def this_year() -> int:
    """Returns the present year. Its partition is the last, and also takes any later dates."""
    return dt.datetime.now(dt.UTC).year


def years_from(first_year: int) -> dg.TimeWindowPartitionsDefinition:
    """Defines a partition for each year from `first_year` up to the present year."""
    start = str(min(first_year, this_year()))
    return dg.TimeWindowPartitionsDefinition(start=start, fmt="%Y", cron_schedule="0 0 1 1 *", end_offset=1)


def range_tags(first_year: int, last_year: int) -> dict[str, str]:
    """Returns the tags that make a single run cover a range of years."""
    first = str(min(first_year, this_year()))
    last = str(min(last_year, this_year()))
    return {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}


def first_day(context: dg.AssetExecutionContext) -> Day:
    """Returns the day from which a run recalculates even current results.

    A backfill from the UI recalculates all its years. Any other run gets `LATEST`, and so calculates only what is due.
    """
    return LATEST if TO_TAG in context.run.tags else Day(f"{context.partition_key_range.start}-01-01")


def last_day(context: dg.AssetExecutionContext) -> Day:
    """Returns the day that a run is asked to reach."""
    if TO_TAG in context.run.tags:
        return Day(context.run.tags[TO_TAG], "D")
    year = int(context.partition_key_range.end)
    return LATEST if year >= this_year() else Day(f"{year}-12-31")
