"""Matches the ways in which files spell one security: `BRK.B`, `BRK-B`, `BRK/B`, `BRKB`, or its ISIN."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from index_pipelines.inputs.files import InputFile, Notify
from index_pipelines.market.kinds import RENAMES
from index_pipelines.warehouse.loads import rename_stored
from index_pipelines.warehouse.tables import INPUT_KEYS
from index_pipelines.warehouse.writer import Writer

_IDS = ("security_id", "other_security_id")
_SHARE_CLASS = re.compile(r"([A-Z]+)[./ -]([A-Z])")
# How Bloomberg and Datastream mark a US listing. Elsewhere, a ticker is too often another company's as well.
_US_LISTING = re.compile(r"(?:@|U:)(.+)|(.+) U[SNWQAPR](?: Equity)?", re.IGNORECASE)


class _Securities:
    """The known ids, under each of their spellings."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.ids, self._spelt = set(rows["security_id"]), defaultdict[str, set[str]](set)
        self._in_dollars = set(rows["security_id"][rows["currency"] == "USD"])
        for security_id, isin in zip(rows["security_id"].tolist(), rows["isin"].tolist(), strict=True):
            for spelling in (_plain(security_id), *([isin] if isinstance(isin, str) else [])):
                self._spelt[spelling].add(security_id)

    def fitting(self, name: str) -> set[str]:
        return self._spelt.get(_plain(name), set()) & (self._in_dollars if _US_LISTING.fullmatch(name) else self.ids)

    def matches(self, names: Iterable[str]) -> dict[str, str]:
        """Where only one security fits. Names that stand side by side are of different ones."""
        names = set(names)
        found = {name: own.pop() for name in sorted(names - self.ids) if len(own := self.fitting(name)) == 1}
        taken = Counter([*names, *found.values()])
        return {name: own for name, own in found.items() if taken[own] == 1}


def _plain(name: str) -> str:
    name = (match[1] or match[2]) if (match := _US_LISTING.fullmatch(name)) else name
    return "".join(match.groups()) if (match := _SHARE_CLASS.fullmatch(name)) else name


def with_ids_matched(writer: Writer, files: Sequence[InputFile], notify: Notify) -> list[InputFile]:
    """The files, with each id that is not in `securities` spelt as the one there that fits it."""
    if not any("security_id" in file.rows for file in files):
        return list(files)
    known = [writer.frame("SELECT DISTINCT security_id, currency, isin FROM securities")]
    known += [file.rows for file in files if file.table == "securities" and not file.adds_only]
    matched = list(files)
    # A fund's holdings come first, as they can add the securities that the other files name.
    for of_funds in (True, False):
        securities = _Securities(pd.concat(known))
        for at, file in enumerate(files):
            is_fund = file.adds_only or bool(file.rulebook)
            if is_fund != of_funds or "security_id" not in file.rows or (file.table == "securities" and not is_fund):
                continue
            rows = file.rows
            # A change of identifier can be between two spellings.
            free = rows["kind"] != RENAMES if "kind" in rows else slice(None)
            names = {name for column in _IDS if column in rows for name in rows[column][free].dropna().unique()}
            if found := securities.matches(names):
                matched[at] = replace(file, rows=_renamed(rows, found))
            if file.adds_only:
                known.append(matched[at].rows)
                continue
            if found:
                notify(f"{file.name}: matched {_listed(found)} in securities.")
            for name in sorted(name for name in names - securities.ids if len(securities.fitting(name)) > 1)[:20]:
                notify(
                    f"{file.name}: {name} fits {' and '.join(sorted(securities.fitting(name)))}, so it is matched to "
                    "neither."
                )
    return matched


def _renamed(rows: pd.DataFrame, found: dict[str, str]) -> pd.DataFrame:
    renamed = rows.assign(**{column: rows[column].replace(found) for column in _IDS if column in rows})
    if "event_id" in rows:
        # An id that we made starts with the security's.
        own = zip(rows["event_id"], rows["security_id"], renamed["security_id"], strict=True)
        ids = [new + event[len(old) :] if event.startswith(f"{old}:") else event for event, old, new in own]
        renamed["event_id"] = pd.Series(ids, rows.index, "str")
    return renamed


def match_stored_ids(writer: Writer, files: Sequence[InputFile], notify: Notify) -> None:
    """The same for rows that were loaded before their securities, so that the order of the files does not matter."""
    if not (new := [file for file in files if file.table == "securities"]):
        return
    securities = _Securities(writer.frame("SELECT DISTINCT security_id, currency, isin FROM securities"))
    for table in (
        table for table in INPUT_KEYS if table != "securities" and "security_id" in writer.column_types(table)
    ):
        names = [name for (name,) in writer.rows(f"SELECT DISTINCT security_id FROM {table}")]
        if found := securities.matches(names):
            rename_stored(writer, table, found, new[0].name, new[0].sha256)
            notify(f"{new[0].name}: matched {_listed(found)} in the stored {table}.")


def _listed(found: dict[str, str]) -> str:
    more = f" and {len(found) - 20:,} more" if len(found) > 20 else ""
    return ", ".join(f"{name} to {own}" for name, own in list(found.items())[:20]) + more
