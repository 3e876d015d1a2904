"""Matches the ways in which files spell one security: `BRK.B`, `BRK-B`, `BRK/B`, `BRKB`, or its ISIN."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import pandas as pd

from index_pipelines.ingest.agreement import ANOTHER_PRICE
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.market.renaming import renames_in
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.store.loads import rename_stored
from index_pipelines.store.queries import loading
from index_pipelines.store.tables import INPUT_KEYS
from index_pipelines.store.writer import Writer

_ID_COLUMNS = ("security_id", "other_security_id")
# A file with more unknown ids than this covers a wider market than `securities`, and is not searched for typing slips.
_MOST_MISSPELT_IDS = 3
_FACTS = ["security_id", "currency", "isin", "country"]
# After a full stop, a letter other than A, B or C is more often an exchange than a share class: O.N is not ON.
_SHARE_CLASS = re.compile(r"([A-Z]+)(?:\.(?=[ABC])|[/ -])([A-Z])")
# How Bloomberg and Datastream mark a US listing. Elsewhere, a ticker is too often another company's as well.
_US_LISTING = re.compile(r"(?:@|U:)(.+)|(.+) U[SNWQAPR](?: Equity)?", re.IGNORECASE)


class _KnownSecurities:
    """The known security ids, by each of their spellings. They include the new ids from changes of identifier."""

    def __init__(self, rows: pd.DataFrame, renames: Sequence[tuple[str, str]]) -> None:
        self.facts = {facts["security_id"]: facts for facts in rows[_FACTS].to_dict("records")}
        self._ids_by_spelling = defaultdict[str, set[str]](set)
        new_ids = {new for _, new in renames}
        for old, new in renames:
            if old in self.facts:
                self.facts.setdefault(new, self.facts[old])
        for security_id, facts in self.facts.items():
            self._ids_by_spelling[_plain_spelling(security_id)].add(security_id)
            if isinstance(facts["isin"], str) and security_id not in new_ids:
                self._ids_by_spelling[facts["isin"]].add(security_id)

    def fitting(self, name: str) -> set[str]:
        """Returns the known ids that a name may be a spelling of. A US listing fits only securities quoted in USD."""
        candidates = self._ids_by_spelling.get(_plain_spelling(name), set())
        return {
            security_id
            for security_id in candidates
            if self.facts[security_id]["currency"] == "USD" or not _US_LISTING.fullmatch(name)
        }

    def matches(self, names: Iterable[str]) -> dict[str, str]:
        """Returns the known id for each of a file's unknown names that fits exactly one security.

        Two names in one file belong to different securities, so a match that would join them is left out.
        """
        names = set(names)
        matches = {}
        for name in sorted(names - self.facts.keys()):
            candidates = self.fitting(name)
            if len(candidates) == 1:
                matches[name] = candidates.pop()
        uses = Counter([*names, *matches.values()])
        return {name: security_id for name, security_id in matches.items() if uses[security_id] == 1}

    def misspellings(self, names: set[str]) -> dict[str, str]:
        """Returns the known id that each of a file's few unknown names resembles, unless the file has that id too."""
        unknown = sorted(name for name in names - self.facts.keys() if not self.fitting(name))
        if len(unknown) > _MOST_MISSPELT_IDS:
            return {}
        absent = self.facts.keys() - names
        return {name: near for name in unknown for near in get_close_matches(name, absent, n=1, cutoff=0.8)}

    def of_a_fund(self, lines: pd.DataFrame) -> dict[str, str]:
        """Returns the new id for each of a fund's securities that needs one.

        A ticker is unique only on its own exchange. So a match must agree on the currency, and a ticker that belongs to
        another known security gets its country added, as in `SAN.FR`.
        """
        by_spelling = self.matches(lines["security_id"])
        new_ids = {}
        for line in lines.to_dict("records"):
            name = line["security_id"]
            ticker = line["ticker"]
            with_country = f"{ticker}.{line['country']}"
            if name in by_spelling and _major_currency(self.facts[by_spelling[name]]) == _major_currency(line):
                new_ids[name] = by_spelling[name]
            elif with_country in self.facts or (name in self.facts and _is_another_security(line, self.facts[name])):
                new_ids[name] = with_country if isinstance(line["country"], str) else line["isin"]
            elif name == with_country and self.facts.get(ticker, {}).get("country") == line["country"]:
                new_ids[name] = ticker
        ids_in_file = set(lines["security_id"])
        return {name: new_id for name, new_id in new_ids.items() if new_id not in ids_in_file}


def _major_currency(facts: Mapping[Any, Any]) -> str:
    return major_currency(facts["currency"])


def _is_another_security(line: Mapping[Any, Any], known: Mapping[Any, Any]) -> bool:
    """Says whether a fund's line is not a known security: its currency differs, and so does its ISIN or country."""
    stated = [name for name in ("isin", "country") if isinstance(line[name], str) and isinstance(known[name], str)]
    return _major_currency(line) != _major_currency(known) and any(line[name] != known[name] for name in stated)


def _plain_spelling(name: str) -> str:
    """Returns an id without its US listing mark or share class separator. `BRK/B US Equity` becomes `BRKB`."""
    if listing := _US_LISTING.fullmatch(name):
        name = listing[1] or listing[2]
    if share_class := _SHARE_CLASS.fullmatch(name):
        return "".join(share_class.groups())
    return name


def renames_known(writer: Writer, files: Sequence[InputFile]) -> list[tuple[str, str]]:
    """Returns the old and the new id of each change of identifier, stored or in these files, oldest first."""
    changes = writer.renames()
    changes += [change for file in files if file.table == "corporate_actions" for change in renames_in(file.rows)]
    return [(old, new) for old, new, _ in sorted(changes, key=lambda change: change[2])]


def with_ids_matched(writer: Writer, files: Sequence[InputFile], notify: Notify) -> list[InputFile]:
    """Returns the files, with each id that is not in `securities` replaced by the one id there that fits it."""
    if not any("security_id" in file.rows for file in files):
        return list(files)
    known = [loading.security_facts(writer, _FACTS)]
    known += [file.rows for file in files if file.table == "securities" and not file.adds_only]
    matched = list(files)
    renames = renames_known(writer, files)
    # A fund's holdings come first, as they can add the securities that the other files name.
    for position, file in enumerate(files):
        if not file.adds_only:
            continue
        matches = _KnownSecurities(pd.concat(known), renames).of_a_fund(file.rows)
        if matches:
            notify(f"{file.name}: matched {_describe_matches(matches)}, to agree with the securities table.")
            # A fund's securities are followed by its composition, which needs the same ids.
            both = slice(position, position + 2)
            matched[both] = [replace(part, rows=_renamed(part.rows, matches)) for part in files[both]]
        known.append(matched[position].rows)
    securities = _KnownSecurities(pd.concat(known), renames)
    for position, file in enumerate(files):
        if "security_id" not in file.rows or file.table == "securities" or file.rulebook:
            continue
        names = {name for column in _ID_COLUMNS if column in file.rows for name in file.rows[column].dropna().unique()}
        matches = securities.matches(names)
        if matches and file.table == "prices":
            for name in _names_priced_apart(writer, file.rows, matches):
                rejected_id = matches.pop(name)
                notify(
                    f"{file.name}: {name} is not matched to {rejected_id}, whose stored closes are far from its own."
                )
        if matches:
            notify(f"{file.name}: matched {_describe_matches(matches)} in securities.")
            matched[position] = replace(file, rows=_renamed(file.rows, matches))
        ambiguous = sorted(name for name in names - securities.facts.keys() if len(securities.fitting(name)) > 1)
        for name in ambiguous[:20]:
            notify(
                f"{file.name}: {name} fits {' and '.join(sorted(securities.fitting(name)))}, so it is matched to "
                "neither. Write the id of the one that is meant."
            )
        if file.table == "prices":
            for name, near in securities.misspellings(names).items():
                notify(f"{file.name}: {name} is not in securities, so no index uses its prices. Did you mean '{near}'?")
    return matched


def _names_priced_apart(writer: Writer, prices: pd.DataFrame, matches: dict[str, str]) -> list[str]:
    """Returns the matched names whose closes are far from their match's stored closes on every day that both have."""
    stored = loading.closes_of(writer, list(matches.values()))
    stored = stored.rename(columns={"security_id": "matched_id", "close": "stored"})
    rows = prices.assign(matched_id=prices["security_id"].map(matches).astype("str")).merge(stored)
    gaps = (rows["close"] / rows["stored"] - 1).abs().groupby(rows["security_id"]).min()
    return list(gaps.index[gaps > ANOTHER_PRICE])


def _renamed(rows: pd.DataFrame, matches: dict[str, str]) -> pd.DataFrame:
    """Returns rows with their security ids replaced by their matches."""
    renamed = rows.assign(**{column: rows[column].replace(matches) for column in _ID_COLUMNS if column in rows})
    if "event_id" in rows:
        # A generated event id starts with the security's id, so that part changes too.
        events = zip(rows["event_id"], rows["security_id"], renamed["security_id"], strict=True)
        ids = [new + event[len(old) :] if event.startswith(f"{old}:") else event for event, old, new in events]
        renamed["event_id"] = pd.Series(ids, rows.index, "str")
    return renamed


def match_stored_ids(writer: Writer, files: Sequence[InputFile], notify: Notify) -> None:
    """Matches the ids in stored rows to newly loaded securities, so that the order of the files does not matter."""
    security_files = [file for file in files if file.table == "securities"]
    if not security_files:
        return
    first_file = security_files[0]
    securities = _KnownSecurities(loading.security_facts(writer, _FACTS), renames_known(writer, ()))
    for table in INPUT_KEYS:
        if table == "securities":
            continue
        columns = [column for column in _ID_COLUMNS if column in writer.column_types(table)]
        if not columns:
            continue
        matches = {}
        for names in loading.ids_by_file(writer, table, columns):
            matches.update(securities.matches(names))
        if matches:
            rename_stored(writer, table, matches, first_file.name, first_file.sha256)
            notify(f"{first_file.name}: matched {_describe_matches(matches)} in the stored {table}.")


def _describe_matches(matches: dict[str, str]) -> str:
    more = f" and {len(matches) - 20:,} more" if len(matches) > 20 else ""
    return ", ".join(f"{name} to {security_id}" for name, security_id in list(matches.items())[:20]) + more
