"""Lets a calculation read stored results without knowing about the warehouse."""

import datetime as dt

import pandas as pd

from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, as_date
from index_pipelines.store.warehouse import Warehouse


def stored_results(warehouse: Warehouse, as_of: dt.datetime | None = None) -> Results:
    """Returns the results of every index, as they are now or were at `as_of`. Each table is read on first use."""

    def read(index_id: str, table: str, first: Day, last: Day) -> pd.DataFrame:
        with warehouse.reading() as reader:
            return reader.results(table, index_id, as_date(first), as_date(last), as_of=as_of)

    return Results(read)
