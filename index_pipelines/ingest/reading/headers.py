"""Matches a sheet's headers to a schema's columns."""

from collections import defaultdict
from dataclasses import dataclass

import pandera.pandas as pa

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.reading.names import plain_name, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet

# A synonym in this list is used only if the sheet has no better one for the column.
_LAST_RESORT = ("ticker", "symbol", "stock", "code", "ric", "isin", "price")


@dataclass(frozen=True)
class Match:
    """The position of each schema column, the headers that were read under another name, and those left over."""

    positions: dict[str, int]
    renamed: list[str]
    ignored: list[str]


def match_headers(source: str, sheet: Sheet, schema: pa.DataFrameSchema) -> Match:
    """Finds a schema's columns among a sheet's headers. A column's own name wins over its synonyms.

    A sheet with two equally good headers for one column is refused.
    """
    where = f"{source}, row {sheet.header_row}"
    by_name = defaultdict(list)
    for position, header in enumerate(sheet.headers):
        by_name[squashed(header)].append(position)
    positions: dict[str, int] = {}
    renamed = []
    for name in schema.columns:
        exact_matches = by_name.get(squashed(name), [])
        if len(exact_matches) > 1:
            raise InputError(f"{where}, column {name}: two columns have this name. Rename or delete one.")
        if exact_matches:
            positions[name] = exact_matches[0]
    for name in schema.columns:
        if name in positions:
            continue
        # Only `security_id` may share its column, because in `securities` a ticker can be both `ticker` and the id.
        synonym_matches = [
            position
            for synonym in synonyms(name)
            for position in by_name.get(synonym, [])
            if name == "security_id" or position not in positions.values()
        ]
        unused = [position for position in synonym_matches if position not in positions.values()] or synonym_matches
        candidates = [
            position for position in unused if squashed(sheet.headers[position]) not in _LAST_RESORT
        ] or unused
        if len(candidates) > 1:
            choices = " and ".join(f"'{sheet.headers[position].strip()}'" for position in candidates)
            raise InputError(
                f"{where}, column {name}: missing, and {choices} could each be it. Add it, or rename the right one."
            )
        if candidates:
            positions[name] = candidates[0]
            renamed.append(f"'{sheet.headers[candidates[0]].strip()}' as {name}")
    used = set(positions.values())
    ignored = [
        header.strip() for position, header in enumerate(sheet.headers) if position not in used and squashed(header)
    ]
    return Match(positions, renamed, ignored)


def require_columns(source: str, sheet: Sheet, schema: pa.DataFrameSchema, match: Match) -> None:
    """Checks that a sheet has every required column."""
    missing = [name for name, column in schema.columns.items() if not column.nullable and name not in match.positions]
    if missing:
        hints = ((header, suggestion(plain_name(header[:60]), missing)) for header in match.ignored[:50])
        near_misses = [f"'{header}' is unknown. {hint}" for header, hint in hints if hint.startswith("Did")]
        option = "give --security" if "security_id" in missing else "name another table with --table"
        raise InputError(
            f"{source}, row {sheet.header_row}, column {', '.join(missing)}: missing, and the {schema.name} table "
            f"requires it. Add it to the header, name it with --map {missing[0]}=HEADER, or {option}. "
            f"{' '.join(near_misses)}".rstrip()
        )
