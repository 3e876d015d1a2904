"""Reads CRSP's daily stock file, which has closes as quoted, with distributions and delistings in further columns."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.ingest.downloads.part import Hints, Part, date_column, days_in, exact, filled_rows, numbers_in
from index_pipelines.ingest.downloads.price_events import finished_events
from index_pipelines.ingest.downloads.price_history import marked
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.market.arrays import Floats
from index_pipelines.store.schemas.problems import MOST_SHOWN, Problem, refusal

# The numeric columns of the older file, each with its name in the newer (CIZ) file. Only the newer has the last three.
_NUMBERS = {
    "prc": "dlyprc",
    "vol": "dlyvol",
    "divamt": "dlyorddivamt",
    "cfacpr": "dlycumfacpr",
    **{name: name for name in ("facpr", "distcd", "dlret", "dlstcd", "dlynonorddivamt", "dlyfacprc", "dlyret")},
}
_TERMS = ["amount", "new_shares", "old_shares", "price"]

# CRSP's delisting codes (`dlstcd`): 100 means that the security still trades, and from 200 up it has stopped.
_STILL_TRADING = 100
_DELISTED = 200
# CRSP's code for a delisting return that is missing.
_MISSING_RETURN = -55


def is_crsp(sheet: Sheet) -> bool:
    """Says whether a sheet has a date, CRSP's security id (the PERMNO) and CRSP's price column."""
    return None not in (
        _date_position(sheet),
        find_column(sheet.headers, "permno"),
        find_column(sheet.headers, "prc", "dlyprc"),
    )


def _date_position(sheet: Sheet) -> int | None:
    position = find_column(sheet.headers, "dlycaldt", "yyyymmdd")
    return date_column(sheet) if position is None else position


def crsp(
    source: str, sheet: Sheet, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> list[Part]:
    """Returns the prices and the corporate actions in a CRSP file, with the PERMNO as the security id.

    CRSP writes the mean of bid and ask as a negative price, and a missing price as zero.
    """
    positions = {name: find_column(sheet.headers, name, _NUMBERS.get(name, name)) for name in ("permno", *_NUMBERS)}

    def numbers_of(name: str) -> Floats | float:
        position = positions[name]
        return np.nan if position is None else numbers_in(sheet, position, conventions)

    rows = pd.DataFrame({name: numbers_of(name) for name in _NUMBERS}, range(len(sheet.rows)))
    dates = _date_position(sheet) or 0
    rows = rows.assign(
        security_id=[text.removesuffix(".0") for text in sheet.texts(positions["permno"] or 0)],
        date=days_in(sheet, dates, conventions),
    )
    sheet.note_read(dates, "date")
    for name, position in positions.items():
        sheet.note_read(position, {"permno": "security_id", "prc": "close", "vol": "volume"}.get(name, "events"))
    problems = []
    for name in ("prc", "divamt", "facpr", "dlynonorddivamt", "dlyfacprc"):
        column = positions[name]
        if column is None:
            continue
        unreadable = np.intersect1d(filled_rows(sheet.number_column(column)), np.flatnonzero(rows[name].isna()))
        problems += [
            Problem(row, sheet.headers[column], "is not a number. Correct it.")
            for row in sheet.rows[unreadable[: MOST_SHOWN + 1]].tolist()
        ]
    if problems:
        raise refusal(source, problems)
    rows["close"] = rows["prc"].abs().where(rows["prc"] != 0)
    delisting_column = find_column(sheet.headers, "dlydelflg")
    if delisting_column is not None:
        sheet.note_read(delisting_column, "events")
        # The newer file gives a delisting a row of its own, whose price is not a close.
        is_delisting = np.array([text.upper() == "Y" for text in sheet.texts(delisting_column)], dtype=bool)
        rows = rows.assign(dlret=rows["dlyret"].where(is_delisting), dlstcd=np.where(is_delisting, _DELISTED, np.nan))
        rows.loc[is_delisting, ["close", "divamt", "cfacpr", "dlynonorddivamt", "dlyfacprc"]] = np.nan
    has_factors = positions["facpr"] is not None or positions["dlyfacprc"] is not None
    advice = ""
    if positions["divamt"] is None:
        advice += " It has no dividend amounts, so load the dividends too."
    if not has_factors and positions["cfacpr"] is None:
        advice += " It has no price factors, so load the splits too."
    prices = sheet.rebuilt(
        date=sheet.columns[dates],
        security_id=rows["security_id"].tolist(),
        close=list(map(exact, rows["close"])),
        volume=list(map(exact, rows["vol"].where(rows["vol"] >= 0))),
    )
    notify(
        f"{source}: read as CRSP, by PERMNO. Its closes are as quoted; {(rows['prc'] < 0).sum():,} are negative, and "
        f"are taken as means of bid and ask.{advice}"
    )
    parts = [
        Part(
            "prices",
            prices.take(np.flatnonzero(rows["close"].notna())),
            partial(marked, hints.adjusted_for or "nothing"),
        )
    ]
    rows = rows.dropna(subset="date").sort_values(["security_id", "date"], kind="stable")
    dividends, splits = _distributions(_with_distribution_codes(rows), has_factors=has_factors)
    delistings = _delistings(source, rows, notify)
    events = pd.concat([dividends, splits, delistings]).reindex(columns=["security_id", "date", "kind", *_TERMS])
    if len(events):
        event_sheet = sheet.take(events.index.to_numpy()).rebuilt(
            security_id=events["security_id"].tolist(),
            ex_date=events["date"].dt.strftime("%Y-%m-%d").tolist(),
            kind=events["kind"].tolist(),
            **{name: list(map(exact, events[name].astype(float))) for name in _TERMS},
        )
        parts.append(Part("corporate_actions", event_sheet, finished_events))
    return parts


def _with_distribution_codes(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows in the older file's form, with an extra coded row for each special dividend and split.

    The newer file has a column for each sort of distribution instead. The column `row` keeps each row's position in the
    sheet.
    """
    special = rows[rows["dlynonorddivamt"] > 0]
    split = rows[(rows["dlyfacprc"] > 0) & (rows["dlyfacprc"] != 1)]
    special = special.assign(distcd=2000.0, divamt=special["dlynonorddivamt"])
    split = split.assign(distcd=5000.0, facpr=split["dlyfacprc"] - 1)
    return pd.concat([rows, special, split]).rename_axis("row").reset_index()


def _distributions(rows: pd.DataFrame, *, has_factors: bool) -> list[pd.DataFrame]:
    """Returns the dividends and the splits, as two tables indexed by position in the sheet.

    The first digit of a distribution code is 1 for a dividend and 5 for a split. Any other distribution with an amount,
    unless its code starts with 6, becomes a special dividend of that amount. `has_factors` says whether the file has
    each event's price factor. Without that, splits come from the cumulative factor.
    """
    first_digit = rows["distcd"] // 1000
    key = ["security_id", "date"]
    # A final payment, which has a price factor of -1, is already in the delisting return.
    is_payment = (rows["divamt"] > 0) & (rows["facpr"] != -1) & (first_digit != 5) & (first_digit != 6)
    paid = rows[is_payment].drop_duplicates([*key, "distcd", "divamt"])
    # A dividend whose code has 7 or 9 as its third digit is special too.
    is_special = (paid["distcd"] >= 2000) | (paid["distcd"] // 10 % 10).isin([7, 9])
    paid = paid.assign(kind=np.where(is_special, "special_dividend", "cash_dividend"))
    paid = paid.assign(amount=paid.groupby([*key, "kind"])["divamt"].transform("sum")).drop_duplicates([*key, "kind"])
    if has_factors:
        is_split = (first_digit == 5) | (first_digit.isna() & ~(rows["divamt"] > 0))
        splits = rows[is_split].drop_duplicates([*key, "distcd", "facpr"])
        ratio = (1 + splits["facpr"]).groupby([splits[name] for name in key]).transform("prod")
    else:
        splits = rows[rows["cfacpr"] > 0].drop_duplicates(key)
        ratio = splits.groupby("security_id")["cfacpr"].shift() / splits["cfacpr"]
        # The cumulative factor also moves for a distribution. If the amount paid explains nine tenths of the move, it
        # is not a split.
        amount = splits[key].merge(paid.groupby(key, as_index=False)["amount"].sum(), how="left")["amount"].to_numpy()
        ratio = ratio.mask((ratio / (1 + amount / splits["close"]) - 1).abs() < (ratio - 1).abs() / 10)
    splits = splits.assign(kind="split", new_shares=ratio, old_shares=1.0)[(ratio > 0) & (ratio != 1)]
    return [paid.set_index("row"), splits.drop_duplicates(key).set_index("row")]


def _delistings(source: str, rows: pd.DataFrame, notify: Callable[[str], None]) -> pd.DataFrame:
    """Returns the delistings, each at the price that holders got: the last close times one plus the delisting return.

    A return below -1 is a code for a missing return, and the security then leaves at its last close.
    """
    closes_by_security = rows.groupby("security_id")["close"]
    rows = rows.assign(last=closes_by_security.ffill(), known=rows["dlret"] >= -1)
    is_delisted = (
        (rows["known"] & (rows["dlstcd"] != _STILL_TRADING))
        | (rows["dlstcd"] >= _DELISTED)
        | (rows["dlret"] == _MISSING_RETURN)
    )
    rows = rows[is_delisted].drop_duplicates("security_id", keep="last")
    unknown = rows["security_id"][~rows["known"]]
    if len(unknown):
        notify(
            f"{source}: no delisting return is known for {', '.join(unknown[:20])}, so each leaves at its last close."
        )
    first_day_out = rows["date"] + pd.to_timedelta(rows["close"].notna().astype(int), "D")
    return rows.assign(
        kind="delisting", date=first_day_out, price=(rows["last"] * (1 + rows["dlret"])).where(rows["known"])
    )
