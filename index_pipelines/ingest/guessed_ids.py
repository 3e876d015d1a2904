"""Keeps a file whose id was not given from merging into the stored data of something else.

An id that comes from a file's name, a banner or a header may be the same for two funds, or for one index in two
currencies. So such a file is compared with what its id already has, in the home and in the files before it.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from index_pipelines.ingest.agreement import ANOTHER_PRICE
from index_pipelines.ingest.downloads.part import IdSource, slug
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.ingest.reading.refusals import ANY_ID, MendableError, either
from index_pipelines.store.queries import loading
from index_pipelines.store.reader import Reader

# For each table: the column of its ids, the column of its values, and the option that gives the id.
_COLUMNS = {
    "compositions": ("index_id", "index_shares", "--index"),
    "index_levels": ("index_id", "level", "--index"),
    "prices": ("security_id", "close", "--security"),
    "interest_rates": ("rate_id", "rate", "--rate-id"),
}
# Two files of one index agree more closely than this on most days. One index in two currencies does not.
_ANOTHER_LEVEL = 0.01
# Closes that were adjusted at two different times keep a ratio that moves by less than this on most days.
_STEADY_RATIO = 0.002
# A level that is this far from the nearest stored one, within a week, belongs to another series.
_LEVEL_JUMP = 0.3


class GuessedIdError(MendableError):
    """The id of the file at `path` would merge it into different data."""

    def __init__(self, message: str, path: Path | None, option: str, guessed_id: str) -> None:
        super().__init__(message, either(option, ANY_ID, guessed_id))
        self.path = path


def with_ids_checked(reader: Reader, files: Sequence[InputFile], notify: Notify) -> list[InputFile]:
    """Returns the files after refusing any whose id belongs to something else.

    Levels in a stated currency are not refused, but get the currency in their id, as in `example-50-eur`.
    """
    checked = list(files)
    # Given ids claim their data first. Levels with no stated currency come next, as they can take no other id.
    order = sorted(
        (position for position, file in enumerate(files) if file.table in _COLUMNS and len(file.rows)),
        key=lambda position: (files[position].id_source is not IdSource.GIVEN, _states_currency(files[position])),
    )
    errors = []
    for turn, position in enumerate(order):
        file = files[position]
        if file.id_source is IdSource.GIVEN:
            continue
        id_column, _, option = _COLUMNS[file.table]
        earlier = [checked[other] for other in order[:turn] if files[other].table == file.table]
        for guessed_id, rows in file.rows.groupby(id_column):
            new_id, difference = _id_for(reader, file, str(guessed_id), rows, earlier)
            if difference:
                message = (
                    f"{file.source}: its id was taken to be {new_id}, which already has other data: {difference}. Give "
                    f"it an id of its own with {option}. If it is the same, confirm that with {option} {new_id}."
                )
                errors.append(GuessedIdError(message, file.path, option, new_id))
            elif new_id != guessed_id:
                notify(f"{file.source}: {guessed_id} has other levels, so these are loaded as {new_id}.")
                renamed = checked[position].rows.replace({id_column: {guessed_id: new_id}})
                checked[position] = replace(file, rows=renamed)
    if errors:
        errors[0].args = ("\n".join(map(str, [*errors[1:], errors[0]])),)
        raise errors[0]
    return checked


def _states_currency(file: InputFile) -> bool:
    return file.table == "index_levels" and bool(file.rows["currency"].notna().any())


def _id_for(
    reader: Reader, file: InputFile, guessed_id: str, rows: pd.DataFrame, earlier: Sequence[InputFile]
) -> tuple[str, str | None]:
    """Returns the id under which some rows belong, and how they differ from that id's known rows if they do."""
    id_column = _COLUMNS[file.table][0]

    def known_rows(name: str) -> pd.DataFrame:
        """Returns the rows that an id has in the home, or in earlier files. Of compositions, the nearest will do."""
        nearest_to = rows["date"].iloc[0].date() if file.table == "compositions" else None
        stored = loading.rows_of_id(reader, file.table, id_column, name, nearest_to)
        return pd.concat([stored, *(other.rows[other.rows[id_column] == name] for other in earlier)])

    if file.table == "index_levels" and _states_currency(file) and rows["currency"].notna().all():
        id_with_currency = slug(f"{guessed_id} {rows['currency'].iloc[0]}")
        known = known_rows(guessed_id)
        has_other_currency = known["currency"].notna().any() and _first(known["currency"]) != _first(rows["currency"])
        is_other_series = has_other_currency or (
            known["currency"].isna().all() and _differing_values(file, rows, known)
        )
        if is_other_series or len(known_rows(id_with_currency)):
            guessed_id = id_with_currency
    known = known_rows(guessed_id)
    if known.empty:
        return guessed_id, None
    if file.table == "compositions":
        return guessed_id, _other_fund(file, rows, known)
    difference = _differing_values(file, rows, known)
    if file.table == "index_levels":
        difference = difference or _other_levels(rows, known)
    return guessed_id, difference


def _first(column: pd.Series) -> str | None:
    return next(iter(column.dropna()), None)


def _other_fund(file: InputFile, rows: pd.DataFrame, known: pd.DataFrame) -> str | None:
    """Says how a fund's holdings differ from the nearest known composition, or returns None if they are of one fund."""
    day = rows["date"].iloc[0]
    known_day = min(known["date"], key=lambda other: abs(other - day))
    known = known[known["date"] == known_day].drop_duplicates("security_id", keep="last")
    isin, known_isin = _first(rows["fund_isin"]), _first(known["fund_isin"])
    if isin and known_isin:
        return None if isin == known_isin else f"that fund's ISIN is {known_isin}, and this one's is {isin}"
    if file.id_source is IdSource.STATED:
        return None
    name, known_name = _first(rows["fund_name"]), _first(known["fund_name"])
    if name and known_name and slug(name) != slug(known_name):
        return f"that is of {known_name}, and this is of {name}"
    common = rows.merge(known, on="security_id")
    if 2 * len(common) < min(len(rows), len(known)):
        return f"only {len(common):,} of this file's {len(rows):,} members were in it on {known_day:%Y-%m-%d}"
    amounts, known_amounts = (common[f"index_shares_{side}"].fillna(common[f"weight_{side}"]) for side in "xy")
    is_a_repeat = len(common) == len(rows) == len(known) and np.allclose(amounts, known_amounts)
    if file.id_source is IdSource.DEFAULT and known_day == day and not is_a_repeat:
        return f"it has other holdings on {day:%Y-%m-%d}, and nothing in this file names its fund"
    return None


def _differing_values(file: InputFile, rows: pd.DataFrame, known: pd.DataFrame) -> str | None:
    """Says how two series differ if they do on most of the days that both have, and otherwise returns None."""
    value = _COLUMNS[file.table][1]
    key = ["date", "variant"] if file.table == "index_levels" else ["date"]
    both = rows.merge(known.drop_duplicates(key, keep="last"), on=key, suffixes=("", "_known")).sort_values(key[::-1])
    with np.errstate(all="ignore"):
        ratios = (both[value] / both[f"{value}_known"]).to_numpy()
        is_apart = np.abs(ratios - 1) > (_ANOTHER_LEVEL if file.table == "index_levels" else ANOTHER_PRICE)
        if 2 * is_apart.sum() <= len(both):
            return None
        if file.table == "prices":
            # A new download is adjusted for later events, or may be in another unit, but has the same daily moves.
            may_be_rescaled = both[["adjusted_for", "adjusted_for_known", "currency"]].notna().any(axis=None)
            if may_be_rescaled and (len(both) == 1 or np.median(np.abs(np.diff(np.log(ratios)))) < _STEADY_RATIO):
                return None
    example = both[is_apart].iloc[0]
    return (
        f"its {value} on {example['date']:%Y-%m-%d} is {example[f'{value}_known']:.10g}, and this file's is "
        f"{example[value]:.10g}"
    )


def _other_levels(rows: pd.DataFrame, known: pd.DataFrame) -> str | None:
    """Says why levels that share no day with the known ones may be of another series, or returns None."""
    if len(rows.merge(known, on=["date", "variant"])):
        return None
    currency, known_currency = _first(rows["currency"]), _first(known["currency"])
    if currency != known_currency:
        unstated = "no stated currency"
        return f"those levels are in {known_currency or unstated}, and these are in {currency or unstated}"
    neighbours = pd.merge_asof(
        rows[["date", "variant", "level"]].sort_values("date"),
        known[["date", "variant", "level"]].sort_values("date"),
        on="date",
        by="variant",
        suffixes=("", "_known"),
        direction="nearest",
        tolerance=pd.Timedelta(days=7),
    ).dropna()
    if len(neighbours) and ((neighbours["level"] / neighbours["level_known"] - 1).abs() > _LEVEL_JUMP).all():
        example = neighbours.iloc[0]
        return (
            f"its level near {example['date']:%Y-%m-%d} is {example['level_known']:.10g}, and this file's is "
            f"{example['level']:.10g}"
        )
    return None
