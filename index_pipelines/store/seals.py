"""Chains the audit log by hash, so that an entry cannot be changed, added or removed unnoticed.

The log is read from several tables. A commit that adds rows to any of them also adds a *seal*: who made the commit, a
digest of those rows, and a hash of both with the seal before. `Warehouse.writing` seals, and `verify` checks.
"""

import datetime as dt
import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from index_pipelines.store.origin import Origin
from index_pipelines.store.reader import Reader

_DECISION = "index_id, action, valid_from, valid_to, reason, author, status, file_id"
# These lists are part of the stored format. A column that is added to a table must not be added here, as the digests
# of the existing seals would change.
_SEALED_COLUMNS = {
    "files": "file_id, name, sha256, table_name, generated, withdraws, author, reason",
    "history.overrides": f"{_DECISION}, security_id, price, index_shares, weight",
    "history.disruptions": f"{_DECISION}, flags",
    "history.rulings": "index_id, action, date, author, reason, made_at",
    "history.corrections": "index_id, date, variant, currency, status, published_level, correct_level, author, reason",
    "history.registrations": "index_id, rules, author, reason",
    "history.rulebooks": "index_id, rules",
    "history.effects": "index_id, made_at, effect, date, subject, on_record, cause_kind, cause_key, cause",
    "act_events": "act_id, state, person, reason, index_id, summary, request, effect, data_version",
    "user_changes": "name, change",
}
SEALED_TABLES = frozenset(table.removeprefix("history.") for table in _SEALED_COLUMNS)


@dataclass(frozen=True)
class Verification:
    """The result of checking the chain. `hash` is that of the last seal, which covers all the others."""

    seals: int
    hash: str
    faults: list[str]


def seal_commit(reader: Reader, now: dt.datetime, origin: Origin, tables: Sequence[str]) -> None:
    """Seals the rows that the open transaction has added to some tables, if there are any."""
    _add_seals(reader, _digests(reader, tables, now), origin)


def seal_earlier_entries(reader: Reader) -> None:
    """Seals the log of a warehouse from before there were seals, as it stands when it is migrated."""
    _add_seals(reader, _digests(reader, list(SEALED_TABLES), None), Origin())


def origins(reader: Reader) -> dict[dt.datetime, Origin]:
    """Returns who made each sealed commit, by the commit's time."""
    rows = reader.rows("SELECT recorded_at, via, user_name, confirmed_by, system_user FROM seals")
    return {recorded_at: Origin(*fields) for recorded_at, *fields in rows}


def verify(reader: Reader, expected_hash: str | None = None) -> Verification:
    """Works out every digest and hash again, and describes each place where they differ from the seals.

    `expected_hash` is the result of an earlier check, which must still be in the chain.
    """
    digests = _digests(reader, list(SEALED_TABLES), None)
    hashes = [""]
    faults = []
    for recorded_at, *origin, digest, stored_hash in reader.rows("FROM seals ORDER BY recorded_at"):
        if _hash_of([hashes[-1], recorded_at, *origin, digest]) != stored_hash:
            faults.append(f"{recorded_at} UTC: the seal was changed, or the one before it was changed or removed.")
        if digests.pop(recorded_at, None) != digest:
            faults.append(f"{recorded_at} UTC: an entry was changed, added or removed.")
        hashes.append(stored_hash)
    faults += [f"{recorded_at} UTC: an entry has no seal." for recorded_at in digests]
    if expected_hash is not None and expected_hash.strip().lower() not in hashes[1:]:
        faults.append("The expected hash is not in the chain, so the log was cut short or written anew.")
    return Verification(len(hashes) - 1, hashes[-1], sorted(faults))


def _digests(reader: Reader, tables: Sequence[str], at: dt.datetime | None) -> dict[dt.datetime, str]:
    """Returns a digest of the rows that each commit added to some tables, or that the one commit `at` a time added."""
    row_hashes = defaultdict(list)
    condition, parameters = ("recorded_at = ?", [at]) if at else ("true", [])
    for table, columns in _SEALED_COLUMNS.items():
        if table.removeprefix("history.") in tables:
            # A correction is an entry of the log only once a person has decided on it.
            decided = "status IN ('approved', 'declined')" if table == "history.corrections" else "true"
            sql = f"SELECT recorded_at, {columns} FROM {table} WHERE {condition} AND {decided}"
            for recorded_at, *cells in reader.rows(sql, *parameters):
                row_hashes[recorded_at].append(_hash_of([table, *cells]))
    return {recorded_at: _hash_of(sorted(hashes)) for recorded_at, hashes in sorted(row_hashes.items())}


def _add_seals(reader: Reader, digests: dict[dt.datetime, str], origin: Origin) -> None:
    if not digests:
        return
    hashes = [reader.value("SELECT arg_max(hash, recorded_at) FROM seals") or ""]
    for recorded_at, digest in digests.items():
        hashes.append(_hash_of([hashes[-1], recorded_at, *origin, digest]))
    sql = "INSERT INTO seals SELECT unnest(?), ?, ?, ?, ?, unnest(?), unnest(?)"
    reader.rows(sql, list(digests), *origin, list(digests.values()), hashes[1:])


def _hash_of(values: Sequence[Any]) -> str:
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()
