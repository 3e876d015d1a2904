"""History by year. Daily partitions would cost more in bookkeeping than the calculation takes."""

import datetime as dt

import dagster as dg

from index_pipelines.assets.names import TO_TAG
from index_pipelines.market.arrays import LATEST, Day


def this_year() -> int:
    """The last partition, which also takes any later dates."""
    return dt.datetime.now(dt.UTC).year


def years_from(first_year: int) -> dg.TimeWindowPartitionsDefinition:
    """A partition for each year up to the present one."""
    start = str(min(first_year, this_year()))
    return dg.TimeWindowPartitionsDefinition(start=start, fmt="%Y", cron_schedule="0 0 1 1 *", end_offset=1)


def range_tags(first_year: int, last_year: int) -> dict[str, str]:
    """The tags that make one run of some years."""
    first, last = (str(min(year, this_year())) for year in (first_year, last_year))
    return {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}


def first_day(context: dg.AssetExecutionContext) -> Day:
    """The day from which a run calculates again even what is current. A backfill from the UI does all its years."""
    return LATEST if TO_TAG in context.run.tags else Day(f"{context.partition_key_range.start}-01-01")


def last_day(context: dg.AssetExecutionContext) -> Day:
    """The day that a run is asked to reach."""
    if TO_TAG in context.run.tags:
        return Day(context.run.tags[TO_TAG], "D")
    year = int(context.partition_key_range.end)
    return LATEST if year >= this_year() else Day(f"{year}-12-31")
