"""Sizes a trade file for one fund. The published file is for a fund of a round size, and scales with that."""

import csv
import io

from index_pipelines.publish.csv_text import write_rows
from index_pipelines.store.published import TRADES

_SCALED = ("fund_size", "trade_value", "trade_shares", "days_of_volume")


def with_fund_trades(contents: dict[str, bytes], fund_size: float | None) -> dict[str, bytes]:
    """Returns a revision's files by name, with `fund_trades.csv` if there are trades and a fund to size them for."""
    if not (fund_size and TRADES in contents):
        return contents
    return contents | {"fund_trades.csv": for_fund(contents[TRADES], fund_size)}


def for_fund(content: bytes, fund_size: float) -> bytes:
    """Returns the content of `trades.csv` for a fund of another size."""
    header, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    columns = [header.index(name) for name in _SCALED]
    for row in rows:
        ratio = fund_size / float(row[columns[0]])
        for column in columns:
            row[column] = row[column] and repr(float(row[column]) * ratio)
    text = io.StringIO()
    write_rows(text, [header, *rows])
    return text.getvalue().encode()
