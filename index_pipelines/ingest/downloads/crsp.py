"""CRSP's daily stock file: closes as quoted, with distributions and delistings in its columns."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints, Part, date_column, days_in, exact, filled_rows, numbers_in
from index_pipelines.ingest.downloads.price_events import finished_events
from index_pipelines.ingest.downloads.price_history import marked
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.sheet import Sheet

# The older columns, each with its name in the newer (CIZ) file, which alone has the last three.
_NUMBERS = {
    "prc": "dlyprc",
    "vol": "dlyvol",
    "divamt": "dlyorddivamt",
    "cfacpr": "dlycumfacpr",
    **{name: name for name in ("facpr", "distcd", "dlret", "dlstcd", "dlynonorddivamt", "dlyfacprc", "dlyret")},
}
_TERMS = ["amount", "new_shares", "old_shares", "price"]


def is_crsp(sheet: Sheet) -> bool:
    """Whether the sheet has CRSP's id and price."""
    return None not in (
        _dates(sheet),
        find_column(sheet.headers, "permno"),
        find_column(sheet.headers, "prc", "dlyprc"),
    )


def _dates(sheet: Sheet) -> int | None:
    own = find_column(sheet.headers, "dlycaldt", "yyyymmdd")
    return date_column(sheet) if own is None else own


def crsp(
    source: str, sheet: Sheet, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> list[Part]:
    """The PERMNO is the security. A negative price is the mean of bid and ask, and zero is none."""
    at = {name: find_column(sheet.headers, name, _NUMBERS.get(name, name)) for name in ("permno", *_NUMBERS)}
    rows = pd.DataFrame(
        {name: np.nan if (own := at[name]) is None else numbers_in(sheet, own, conventions) for name in _NUMBERS},
        range(len(sheet.rows)),
    )
    dates = _dates(sheet) or 0
    rows = rows.assign(
        security_id=[text.removesuffix(".0") for text in sheet.texts(at["permno"] or 0)],
        date=days_in(sheet, dates, conventions),
    )
    for name in ("prc", "divamt", "facpr", "dlynonorddivamt", "dlyfacprc"):
        if (column := at[name]) is not None:
            for row in np.intersect1d(filled_rows(sheet.number_column(column)), np.flatnonzero(rows[name].isna()))[:1]:
                raise InputError(
                    f"{source}, row {sheet.rows[row]}, column {sheet.headers[column]}: is not a number. Correct it."
                )
    rows["close"] = rows["prc"].abs().where(rows["prc"] != 0)
    if (flag := find_column(sheet.headers, "dlydelflg")) is not None:
        # The newer file gives a delisting a row of its own, whose price is no close.
        ends = np.array([text.upper() == "Y" for text in sheet.texts(flag)], dtype=bool)
        rows = rows.assign(dlret=rows["dlyret"].where(ends), dlstcd=np.where(ends, 200, np.nan))
        rows.loc[ends, ["close", "divamt", "cfacpr", "dlynonorddivamt", "dlyfacprc"]] = np.nan
    has_factors = at["facpr"] is not None or at["dlyfacprc"] is not None
    lacks = " It has no dividend amounts, so load the dividends too." * (at["divamt"] is None)
    lacks += " It has no price factors, so load the splits too." * (not has_factors and at["cfacpr"] is None)
    prices = sheet.rebuilt(
        date=sheet.columns[dates],
        security_id=rows["security_id"].tolist(),
        close=list(map(exact, rows["close"])),
        volume=list(map(exact, rows["vol"].where(rows["vol"] >= 0))),
    )
    notify(
        f"{source}: read as CRSP, by PERMNO. Its closes are as quoted; {(rows['prc'] < 0).sum():,} are negative, and "
        f"are taken as means of bid and ask.{lacks}"
    )
    parts = [
        Part(
            "prices",
            prices.take(np.flatnonzero(rows["close"].notna())),
            partial(marked, hints.adjusted_for or "nothing"),
        )
    ]
    rows = rows.dropna(subset="date").sort_values(["security_id", "date"], kind="stable")
    events = pd.concat(
        [*_distributions(_coded(rows), has_factors=has_factors), _delistings(source, rows, notify)]
    ).reindex(columns=["security_id", "date", "kind", *_TERMS])
    if len(events):
        found = sheet.take(events.index.to_numpy()).rebuilt(
            security_id=events["security_id"].tolist(),
            ex_date=events["date"].dt.strftime("%Y-%m-%d").tolist(),
            kind=events["kind"].tolist(),
            **{name: list(map(exact, events[name].astype(float))) for name in _TERMS},
        )
        parts.append(Part("corporate_actions", found, finished_events))
    return parts


def _coded(rows: pd.DataFrame) -> pd.DataFrame:
    """The newer file has a column for each sort of distribution, where the older has a row with a code."""
    special, split = rows[rows["dlynonorddivamt"] > 0], rows[(rows["dlyfacprc"] > 0) & (rows["dlyfacprc"] != 1)]
    special = special.assign(distcd=2000.0, divamt=special["dlynonorddivamt"])
    split = split.assign(distcd=5000.0, facpr=split["dlyfacprc"] - 1)
    return pd.concat([rows, special, split]).rename_axis("row").reset_index()


def _distributions(rows: pd.DataFrame, *, has_factors: bool) -> list[pd.DataFrame]:
    """A code's first digit is 1 for a dividend and 5 for a split. Any other with an amount hands out that value."""
    sort, key = rows["distcd"] // 1000, ["security_id", "date"]
    # A final payment is in the delisting return.
    paid = rows[(rows["divamt"] > 0) & (rows["facpr"] != -1) & (sort != 5) & (sort != 6)].drop_duplicates(
        [*key, "distcd", "divamt"]
    )
    is_special = (paid["distcd"] >= 2000) | (paid["distcd"] // 10 % 10).isin([7, 9])
    paid = paid.assign(kind=np.where(is_special, "special_dividend", "cash_dividend"))
    paid = paid.assign(amount=paid.groupby([*key, "kind"])["divamt"].transform("sum")).drop_duplicates([*key, "kind"])
    if has_factors:
        splits = rows[(sort == 5) | (sort.isna() & ~(rows["divamt"] > 0))].drop_duplicates([*key, "distcd", "facpr"])
        ratio = (1 + splits["facpr"]).groupby([splits[name] for name in key]).transform("prod")
    else:
        splits = rows[rows["cfacpr"] > 0].drop_duplicates(key)
        ratio = splits.groupby("security_id")["cfacpr"].shift() / splits["cfacpr"]
        # The factor also moves for what is handed out, which its amount has covered.
        amount = splits[key].merge(paid.groupby(key, as_index=False)["amount"].sum(), how="left")["amount"].to_numpy()
        ratio = ratio.mask((ratio / (1 + amount / splits["close"]) - 1).abs() < (ratio - 1).abs() / 10)
    splits = splits.assign(kind="split", new_shares=ratio, old_shares=1.0)[(ratio > 0) & (ratio != 1)]
    return [paid.set_index("row"), splits.drop_duplicates(key).set_index("row")]


def _delistings(source: str, rows: pd.DataFrame, notify: Callable[[str], None]) -> pd.DataFrame:
    """The delisting return takes the last close to what holders got. Below -1, it is a code for one that is missing."""
    own = rows.groupby("security_id")
    rows = rows.assign(last=own["close"].ffill(), known=rows["dlret"] >= -1)
    rows = rows[
        (rows["known"] & (rows["dlstcd"] != 100)) | (rows["dlstcd"] >= 200) | (rows["dlret"] == -55)
    ].drop_duplicates("security_id", keep="last")
    if len(unknown := rows["security_id"][~rows["known"]]):
        notify(
            f"{source}: no delisting return is known for {', '.join(unknown[:20])}, so each leaves at its last close."
        )
    first_day_out = rows["date"] + pd.to_timedelta(rows["close"].notna().astype(int), "D")
    return rows.assign(
        kind="delisting", date=first_day_out, price=(rows["last"] * (1 + rows["dlret"])).where(rows["known"])
    )
