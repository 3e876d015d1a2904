"""Takes tables from the ids that files use to each security's first one, and back."""

import datetime as dt

import pandas as pd

from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.kinds import RENAMES

_DATED_BY = ("date", "ex_date", "implementation_date", "valid_from")
# Beside the security and the date, what makes two rows say the same thing.
_ABOUT = ("kind", "attribute", "index_id", "universe_id")


def renames_in(events: pd.DataFrame) -> list[tuple[str, str, dt.date]]:
    """The old id, the new one and its first day, of each change of identifier in `corporate_actions`."""
    if not (is_rename := events["kind"] == RENAMES).any():
        return []
    rows = events[is_rename & (events["status"] != "cancelled")]
    return list(zip(rows["security_id"], rows["other_security_id"], rows["ex_date"].dt.date, strict=True))


def under_first_ids(name: str, rows: pd.DataFrame, identifiers: Identifiers) -> pd.DataFrame:
    """An input table. Where two ids have a row for one day, that of the id then in use counts."""
    for column in {"other_security_id", "issuer_id", "entity_id"} & set(rows):
        renamed = rows[column].replace(identifiers.first)
        rows = rows.assign(
            **{column: renamed.where(rows["kind"] != RENAMES, rows[column]) if "kind" in rows else renamed}
        )
    if "security_id" not in rows or not (changed := rows["security_id"].isin(identifiers.first).to_numpy()).any():
        return rows
    own, dated_by = rows[changed], next(column for column in _DATED_BY if column in rows)
    own = _one_security(own, identifiers) if name == "securities" else own
    days = own[dated_by].fillna(pd.Timestamp(dt.date.min)).dt.date
    in_use = pd.Series(
        [identifiers.on(own_id, day) == own_id for own_id, day in zip(own["security_id"], days, strict=True)], own.index
    )
    own = own.assign(security_id=own["security_id"].replace(identifiers.first))
    key = [own[column] for column in ("security_id", dated_by, *_ABOUT) if column in own]
    own = own[in_use | ~in_use.groupby(key, dropna=False).transform("any")]
    if name != "corporate_actions":
        own = own[~pd.concat(key, axis="columns").loc[own.index].duplicated(keep="last")]
    return pd.concat([rows[~changed], own]).sort_index()


def _one_security(rows: pd.DataFrame, identifiers: Identifiers) -> pd.DataFrame:
    """A new id's row holds from the change. What it leaves blank stays as it was, and so does the listing date."""
    first = rows["security_id"].replace(identifiers.first)
    since = pd.Series(
        [pd.Timestamp(identifiers.since(own)) for own in rows["security_id"]], rows.index, rows["valid_from"].dtype
    )
    is_later = since > since.groupby(first).transform("min")
    rows = rows.assign(valid_from=rows["valid_from"].mask(is_later & ~(rows["valid_from"] > since), since))
    rows = rows.assign(listing_date=rows["listing_date"].mask(is_later)).sort_values("valid_from", na_position="first")
    return pd.concat([rows[~is_later[rows.index]], rows.groupby(first).ffill()[is_later[rows.index]]])


def as_then_known(rows: pd.DataFrame, identifiers: Identifiers, day: dt.date | None = None) -> pd.DataFrame:
    """A table of results, with each security under its id of a day: by default, of its row's."""
    if not identifiers or "security_id" not in rows or rows.empty:
        return rows
    days = [day] * len(rows) if day else rows[next(column for column in _DATED_BY if column in rows)].dt.date
    ids = [identifiers.on(own, when) for own, when in zip(rows["security_id"], days, strict=True)]
    return rows.assign(security_id=pd.Series(ids, rows.index, "str"))
