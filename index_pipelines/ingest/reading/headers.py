"""Matches a sheet's headers to a schema's columns."""

from collections import defaultdict
from dataclasses import dataclass

import pandera.pandas as pa

from index_pipelines.errors import suggestion
from index_pipelines.ingest.reading.guessing import likely_mappings
from index_pipelines.ingest.reading.names import plain_name, squashed, synonyms
from index_pipelines.ingest.reading.refusals import ANY_ID, MendableError, MissingColumnsError, Options, either
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.store.schemas.columns import kind_of

# A synonym in one of these lists is used only if the sheet has no better one for the column, and the second list is
# worse than the first. An exchange's last trade is not its official close, for example.
_LAST_RESORTS = (("last", "lastprice", "pxlast"), ("ticker", "symbol", "stock", "code", "ric", "isin", "price"))


@dataclass(frozen=True)
class Match:
    """The position of each schema column, the headers that were read under another name, and those left over."""

    positions: dict[str, int]
    renamed: list[str]
    unused: list[int]
    """The positions of the columns that have a header and are not read."""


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
    faults = []
    remedies: list[Options] = []
    for name in schema.columns:
        exact_matches = by_name.get(squashed(name), [])
        if len(exact_matches) > 1:
            faults.append(f"{where}, column {name}: two columns have this name. Rename or delete one.")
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
        ranks = {position: _rank_of(sheet.headers[position]) for position in unused}
        candidates = [position for position in unused if ranks[position] == min(ranks.values())]
        if len(candidates) > 1:
            headers = [sheet.headers[position].strip() for position in candidates]
            choices = " and ".join(f"'{header}'" for header in headers)
            faults.append(
                f"{where}, column {name}: missing, and {choices} could each be it. Add it, or rename the right one."
            )
            remedies = remedies or either("--map", *(f"{name}={header}" for header in headers))
        elif candidates:
            positions[name] = candidates[0]
            renamed.append(f"'{sheet.headers[candidates[0]].strip()}' as {name}")
    if faults:
        raise MendableError("\n".join(faults), remedies)
    used = set(positions.values())
    unused = [position for position, header in enumerate(sheet.headers) if position not in used and squashed(header)]
    return Match(positions, renamed, unused)


def _rank_of(header: str) -> int:
    """Ranks a synonym: 0 for a good one, and more for each of the last resorts."""
    return next((rank for rank, names in enumerate(_LAST_RESORTS, start=1) if squashed(header) in names), 0)


def require_columns(source: str, sheet: Sheet, schema: pa.DataFrameSchema, match: Match) -> None:
    """Checks that a sheet has every required column."""
    missing = [name for name, column in schema.columns.items() if not column.nullable and name not in match.positions]
    if not missing:
        return
    unused_headers = [sheet.headers[position].strip() for position in match.unused[:50]]
    hints = ((header, suggestion(plain_name(header[:60]), missing)) for header in unused_headers)
    near_misses = [f"'{header}' is unknown. {hint}" for header, hint in hints if hint.startswith("Did")]
    remedies = list(likely_mappings(sheet, {name: kind_of(schema.columns[name]) for name in missing}, match.unused))
    if not remedies and missing in (["security_id"], ["index_id"]):
        remedies = either(f"--{missing[0].removesuffix('_id')}", ANY_ID)
    raise MissingColumnsError(
        f"{source}, row {sheet.header_row}, column {', '.join(missing)}: missing, and the {schema.name} table "
        f"requires it. Add it to the header, or name it with --map. {' '.join(near_misses)}".rstrip(),
        remedies,
    )
