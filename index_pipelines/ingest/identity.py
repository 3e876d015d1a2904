"""Matches the ways in which files spell one security: `BRK.B`, `BRK-B`, `BRK/B`, `BRKB`, or its ISIN."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from index_pipelines.ingest.agreement import ANOTHER_PRICE
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.market.renaming import renames_in
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.store.loads import rename_stored
from index_pipelines.store.queries import loading
from index_pipelines.store.tables import INPUT_KEYS
from index_pipelines.store.writer import Writer

_IDS = ("security_id", "other_security_id")
_FACTS = ["security_id", "currency", "isin", "country"]
# After a full stop, another letter is more often an exchange: O.N is not ON.
_SHARE_CLASS = re.compile(r"([A-Z]+)(?:\.(?=[ABC])|[/ -])([A-Z])")
# How Bloomberg and Datastream mark a US listing. Elsewhere, a ticker is too often another company's as well.
_US_LISTING = re.compile(r"(?:@|U:)(.+)|(.+) U[SNWQAPR](?: Equity)?", re.IGNORECASE)


class _Securities:
    """The known ids, under each of their spellings. An id that a security has taken since is one of them."""

    def __init__(self, rows: pd.DataFrame, renames: Sequence[tuple[str, str]]) -> None:
        self.facts = {own["security_id"]: own for own in rows[_FACTS].to_dict("records")}
        self._spelt, new_ids = defaultdict[str, set[str]](set), {new for _, new in renames}
        for old, new in renames:
            if old in self.facts:
                self.facts.setdefault(new, self.facts[old])
        for security_id, own in self.facts.items():
            has_isin = isinstance(own["isin"], str) and security_id not in new_ids
            for spelling in (_plain(security_id), *[own["isin"]] * has_isin):
                self._spelt[spelling].add(security_id)

    def fitting(self, name: str) -> set[str]:
        found = self._spelt.get(_plain(name), set())
        return {own for own in found if self.facts[own]["currency"] == "USD" or not _US_LISTING.fullmatch(name)}

    def matches(self, names: Iterable[str]) -> dict[str, str]:
        """Where only one security fits. Names that stand side by side in a file are of different ones."""
        names = set(names)
        found = {name: own.pop() for name in sorted(names - self.facts.keys()) if len(own := self.fitting(name)) == 1}
        taken = Counter([*names, *found.values()])
        return {name: own for name, own in found.items() if taken[own] == 1}

    def of_a_fund(self, lines: pd.DataFrame) -> dict[str, str]:
        """The ids that a fund's lines must take. Its tickers mean nothing beyond their own exchanges."""
        spelt, found = self.matches(lines["security_id"]), {}
        for line in lines.to_dict("records"):
            name, ticker = line["security_id"], line["ticker"]
            with_country = f"{ticker}.{line['country']}"
            if name in spelt and _major(self.facts[spelt[name]]) == _major(line):
                found[name] = spelt[name]
            elif with_country in self.facts or (name in self.facts and _is_another(line, self.facts[name])):
                found[name] = with_country if isinstance(line["country"], str) else line["isin"]
            elif name == with_country and self.facts.get(ticker, {}).get("country") == line["country"]:
                found[name] = ticker
        taken = set(lines["security_id"])
        return {name: own for name, own in found.items() if own not in taken}


def _major(facts: Mapping[Any, Any]) -> str:
    return major_unit(facts["currency"])[0]


def _is_another(line: Mapping[Any, Any], known: Mapping[Any, Any]) -> bool:
    stated = [name for name in ("isin", "country") if isinstance(line[name], str) and isinstance(known[name], str)]
    return _major(line) != _major(known) and any(line[name] != known[name] for name in stated)


def _plain(name: str) -> str:
    name = (match[1] or match[2]) if (match := _US_LISTING.fullmatch(name)) else name
    return "".join(match.groups()) if (match := _SHARE_CLASS.fullmatch(name)) else name


def renames_known(writer: Writer, files: Sequence[InputFile]) -> list[tuple[str, str]]:
    """Each old id with its new one, as stored or in these files, oldest first."""
    changes = writer.renames()
    changes += [own for file in files if file.table == "corporate_actions" for own in renames_in(file.rows)]
    return [(old, new) for old, new, _ in sorted(changes, key=lambda change: change[2])]


def with_ids_matched(writer: Writer, files: Sequence[InputFile], notify: Notify) -> list[InputFile]:
    """The files, with each id that is not in `securities` spelt as the one there that fits it."""
    if not any("security_id" in file.rows for file in files):
        return list(files)
    known = [
        loading.security_facts(writer, _FACTS),
        *(file.rows for file in files if file.table == "securities" and not file.adds_only),
    ]
    matched, renames = list(files), renames_known(writer, files)
    # A fund's holdings come first, as they can add the securities that the other files name.
    for at in (at for at, file in enumerate(files) if file.adds_only):
        if found := _Securities(pd.concat(known), renames).of_a_fund(files[at].rows):
            notify(f"{files[at].name}: matched {_listed(found)}, by what securities has.")
            matched[at : at + 2] = [replace(file, rows=_renamed(file.rows, found)) for file in files[at : at + 2]]
        known.append(matched[at].rows)
    securities = _Securities(pd.concat(known), renames)
    for at, file in enumerate(files):
        if "security_id" not in file.rows or file.table == "securities" or file.rulebook:
            continue
        names = {name for column in _IDS if column in file.rows for name in file.rows[column].dropna().unique()}
        found = securities.matches(names)
        for name in _priced_otherwise(writer, file.rows, found) if found and file.table == "prices" else ():
            notify(
                f"{file.name}: {name} is not matched to {found.pop(name)}, whose stored closes are far from its own."
            )
        if found:
            notify(f"{file.name}: matched {_listed(found)} in securities.")
            matched[at] = replace(file, rows=_renamed(file.rows, found))
        for name in sorted(name for name in names - securities.facts.keys() if len(securities.fitting(name)) > 1)[:20]:
            notify(
                f"{file.name}: {name} fits {' and '.join(sorted(securities.fitting(name)))}, so it is matched to "
                "neither."
            )
    return matched


def _priced_otherwise(writer: Writer, prices: pd.DataFrame, found: dict[str, str]) -> list[str]:
    stored = loading.closes_of(writer, list(found.values())).rename(columns={"security_id": "own", "close": "stored"})
    rows = prices.assign(own=prices["security_id"].map(found).astype("str")).merge(stored)
    gaps = (rows["close"] / rows["stored"] - 1).abs().groupby(rows["security_id"]).min()
    return list(gaps.index[gaps > ANOTHER_PRICE])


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
    securities = _Securities(loading.security_facts(writer, _FACTS), renames_known(writer, ()))
    for table in (table for table in INPUT_KEYS if table != "securities"):
        if not (columns := [column for column in _IDS if column in writer.column_types(table)]):
            continue
        by_file = loading.ids_by_file(writer, table, columns)
        found = {name: own for names in by_file for name, own in securities.matches(names).items()}
        if found:
            rename_stored(writer, table, found, new[0].name, new[0].sha256)
            notify(f"{new[0].name}: matched {_listed(found)} in the stored {table}.")


def _listed(found: dict[str, str]) -> str:
    more = f" and {len(found) - 20:,} more" if len(found) > 20 else ""
    return ", ".join(f"{name} to {own}" for name, own in list(found.items())[:20]) + more
