"""Matches a sheet's headers to a schema's columns."""

from collections import defaultdict
from dataclasses import dataclass

import pandera.pandas as pa

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.reading.names import plain_name, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet

# These identify a security only if nothing better does.
_LAST_RESORT = ("ticker", "symbol", "stock", "code", "ric", "isin", "price")


@dataclass(frozen=True)
class Match:
    """The position of each schema column, the headers that were read under another name, and those left over."""

    positions: dict[str, int]
    renamed: list[str]
    ignored: list[str]


def match_headers(source: str, sheet: Sheet, schema: pa.DataFrameSchema) -> Match:
    """A column's own name wins. A synonym serves only if it is the one candidate."""
    where, by_name = f"{source}, row {sheet.header_row}", defaultdict(list)
    for at, header in enumerate(sheet.headers):
        by_name[squashed(header)].append(at)
    positions: dict[str, int] = {}
    renamed = []
    for name in schema.columns:
        if len(found := by_name.get(squashed(name), [])) > 1:
            raise InputError(f"{where}, column {name}: two columns have this name. Rename or delete one.")
        positions |= {name: found[0]} if found else {}
    for name in (name for name in schema.columns if name not in positions):
        # In securities, a ticker can be both itself and the id.
        free = [
            at
            for other in synonyms(name)
            for at in by_name.get(other, [])
            if name == "security_id" or at not in positions.values()
        ]
        unused = [at for at in free if at not in positions.values()] or free
        candidates = [at for at in unused if squashed(sheet.headers[at]) not in _LAST_RESORT] or unused
        if len(candidates) > 1:
            choices = " and ".join(f"'{sheet.headers[at].strip()}'" for at in candidates)
            raise InputError(
                f"{where}, column {name}: missing, and {choices} could each be it. Add it, or rename the right one."
            )
        if candidates:
            positions[name] = candidates[0]
            renamed.append(f"'{sheet.headers[candidates[0]].strip()}' as {name}")
    used = set(positions.values())
    return Match(
        positions, renamed, [h.strip() for at, h in enumerate(sheet.headers) if at not in used and squashed(h)]
    )


def require_columns(source: str, sheet: Sheet, schema: pa.DataFrameSchema, match: Match) -> None:
    """Stops if a required column is missing."""
    if missing := [
        name for name, column in schema.columns.items() if not column.nullable and name not in match.positions
    ]:
        hints = ((header, suggestion(plain_name(header[:60]), missing)) for header in match.ignored[:50])
        near = [f"'{header}' is unknown. {hint}" for header, hint in hints if hint.startswith("Did")]
        option = "give --security" if "security_id" in missing else "name another table with --table"
        raise InputError(
            f"{source}, row {sheet.header_row}, column {', '.join(missing)}: missing, and the {schema.name} table "
            f"requires it. Add it to the header, name it with --map {missing[0]}=HEADER, or {option}. "
            f"{' '.join(near)}".rstrip()
        )
