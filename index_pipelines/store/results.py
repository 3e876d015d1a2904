"""Stored results, as a calculation reads them."""

import datetime as dt

import pandas as pd

from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, as_date
from index_pipelines.store.warehouse import Warehouse


def stored_results(warehouse: Warehouse, as_of: dt.datetime | None = None) -> Results:
    """Every index's, as they stand or as they stood. Each table is read when it is first asked for."""

    def read(index_id: str, table: str, first: Day, last: Day) -> pd.DataFrame:
        with warehouse.reading() as reader:
            return reader.results(table, index_id, as_date(first), as_date(last), as_of=as_of)

    return Results(read)
