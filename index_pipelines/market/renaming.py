"""Converts tables from the ids that files use to each security's first id, and back."""

import datetime as dt

import pandas as pd

from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.kinds import RENAMES

# The first of these columns that a table has is the one that dates its rows.
_DATE_COLUMNS = ("date", "ex_date", "implementation_date", "valid_from")
# Two rows state the same fact if they agree on the security, the date, and whichever of these columns they have.
_OTHER_KEY_COLUMNS = ("kind", "attribute", "index_id", "universe_id")


def renames_in(events: pd.DataFrame) -> list[tuple[str, str, dt.date]]:
    """Returns the old id, the new id and the new id's first day, for each identifier change in `corporate_actions`."""
    is_rename = events["kind"] == RENAMES
    if not is_rename.any():
        return []
    rows = events[is_rename & (events["status"] != "cancelled")]
    return list(zip(rows["security_id"], rows["other_security_id"], rows["ex_date"].dt.date, strict=True))


def under_first_ids(name: str, rows: pd.DataFrame, identifiers: Identifiers) -> pd.DataFrame:
    """Returns the rows of the input table `name`, with every security under its first id.

    If two ids of one security both have a row for a day, the row of the id that was then in use counts.
    """
    for column in {"other_security_id", "issuer_id", "entity_id"} & set(rows):
        first_ids = rows[column].replace(identifiers.first)
        if "kind" in rows:
            # The change of identifier itself must still name the new id.
            first_ids = first_ids.where(rows["kind"] != RENAMES, rows[column])
        rows = rows.assign(**{column: first_ids})
    if "security_id" not in rows:
        return rows
    is_renamed = rows["security_id"].isin(identifiers.first).to_numpy()
    if not is_renamed.any():
        return rows

    renamed = rows[is_renamed]
    date_column = _date_column(rows)
    if name == "securities":
        renamed = _join_securities_rows(renamed, identifiers)
    days = renamed[date_column].fillna(pd.Timestamp(dt.date.min)).dt.date
    ids_and_days = zip(renamed["security_id"], days, strict=True)
    has_id_in_use = pd.Series(
        [identifiers.on(security_id, day) == security_id for security_id, day in ids_and_days], renamed.index
    )
    renamed = renamed.assign(security_id=renamed["security_id"].replace(identifiers.first))
    key = [renamed[column] for column in ("security_id", date_column, *_OTHER_KEY_COLUMNS) if column in renamed]
    key_has_id_in_use = has_id_in_use.groupby(key, dropna=False).transform("any")
    renamed = renamed[has_id_in_use | ~key_has_id_in_use]
    # A security can have two events of one kind on a day. In any other table, a key has one row.
    if name != "corporate_actions":
        is_duplicate = pd.concat(key, axis="columns").loc[renamed.index].duplicated(keep="last")
        renamed = renamed[~is_duplicate]
    return pd.concat([rows[~is_renamed], renamed]).sort_index()


def _join_securities_rows(rows: pd.DataFrame, identifiers: Identifiers) -> pd.DataFrame:
    """Turns the `securities` rows of each security's old and new ids into one history.

    A new id's row holds from the day of the change at the earliest. Its blank cells keep the earlier values, and the
    listing date always does.
    """
    first_ids = rows["security_id"].replace(identifiers.first)
    id_start = pd.Series(
        [pd.Timestamp(identifiers.since(security_id)) for security_id in rows["security_id"]],
        rows.index,
        rows["valid_from"].dtype,
    )
    is_later_id = id_start > id_start.groupby(first_ids).transform("min")
    starts_too_early = is_later_id & ~(rows["valid_from"] > id_start)
    rows = rows.assign(valid_from=rows["valid_from"].mask(starts_too_early, id_start))
    rows = rows.assign(listing_date=rows["listing_date"].mask(is_later_id))
    rows = rows.sort_values("valid_from", na_position="first")
    is_later_id = is_later_id[rows.index]
    return pd.concat([rows[~is_later_id], rows.groupby(first_ids).ffill()[is_later_id]])


def as_then_known(rows: pd.DataFrame, identifiers: Identifiers, day: dt.date | None = None) -> pd.DataFrame:
    """Returns a table of results with each security under the id that it had on `day`, or else on the row's date."""
    if not identifiers or "security_id" not in rows or rows.empty:
        return rows
    days = [day] * len(rows) if day else rows[_date_column(rows)].dt.date
    ids = [identifiers.on(first_id, row_day) for first_id, row_day in zip(rows["security_id"], days, strict=True)]
    return rows.assign(security_id=pd.Series(ids, rows.index, "str"))


def _date_column(rows: pd.DataFrame) -> str:
    return next(column for column in _DATE_COLUMNS if column in rows)
