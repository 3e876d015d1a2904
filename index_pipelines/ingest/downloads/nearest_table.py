"""Refuses a sheet that fits no layout, and says which table it is most like."""

from index_pipelines.errors import suggestion
from index_pipelines.ingest.downloads.holdings_tables import roles_in
from index_pipelines.ingest.downloads.part import is_all_words
from index_pipelines.ingest.downloads.wide_prices import security_columns
from index_pipelines.ingest.reading.guessing import apparent_kind, likely_mappings
from index_pipelines.ingest.reading.names import find_column, header_score, synonyms
from index_pipelines.ingest.reading.refusals import ANY_ID, Options, UnknownTableError, either
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.store.schemas.inputs import SCHEMAS


def no_layout_fits(source: str, file_name: str, sheet: Sheet) -> UnknownTableError:
    """Returns the error for a sheet that fits no layout, with the options that may load it as its nearest table."""
    headers = [header.strip() for header in sheet.headers if header.strip()]
    nearest, missing, remedies = _nearest_table(sheet, headers)
    hint = suggestion(file_name.partition(".")[0], SCHEMAS)
    needs = f", which also needs {' and '.join(missing)}" if missing else ""
    sentences = [f"{source}: no layout fits its columns, and its name does not start with a table's name."]
    if hint.startswith("Did"):
        sentences.append(hint)
    sentences.append(f"Its columns are {', '.join(headers[:30])}. The nearest table is {nearest}{needs}.")
    sentences.append("Name its table with --table, and its columns with --map.")
    return UnknownTableError(" ".join(sentences), remedies)


def _nearest_table(sheet: Sheet, headers: list[str]) -> tuple[str, list[str], list[Options]]:
    """Returns a description of the table that a sheet is most like, the columns that it lacks, and the remedies."""
    positions_by_table = {
        name: {column: find_column(headers, column, *synonyms(column)) for column in schema.columns}
        for name, schema in SCHEMAS.items()
    }
    missing_by_table = {
        name: [
            column
            for column, position in positions.items()
            if position is None and not SCHEMAS[name].columns[column].nullable
        ]
        for name, positions in positions_by_table.items()
    }

    def nearness(name: str) -> tuple[float, bool]:
        """Scores a table: 1 for each column found, less a half for each required one missing. Prices win a tie."""
        columns_found = len(set(positions_by_table[name].values()) - {None})
        return columns_found - len(missing_by_table[name]) / 2, name == "prices"

    table = max(SCHEMAS, key=nearness)
    if not header_score(headers):
        # With no known header, the table with the fewest required columns would win. Prices are far likelier.
        table = "prices"
    roles = roles_in(sheet.headers)
    missing_for_holdings = {}
    if not roles.keys() & {"ticker", "isin", "code"}:
        missing_for_holdings["ticker"] = Kind.TEXT
    if not roles.keys() & {"quantity", "weight"}:
        missing_for_holdings["quantity"] = Kind.NUMBER
    if missing_for_holdings and len(roles) - len(missing_for_holdings) / 2 > nearness(table)[0] + 1:
        unused = [position for position in range(len(sheet.headers)) if position not in roles.values()]
        mappings = likely_mappings(sheet, missing_for_holdings, unused)
        return "a fund's holdings", list(missing_for_holdings), [(("--index", ANY_ID), *maps) for maps in mappings]
    series = [sheet.headers[position] for position in security_columns(sheet)]
    if series and len(series) == len(headers) - 1 and not header_score(series) and _are_all_numbers(sheet):
        description = "prices or index_levels, with a column for each security or series"
        return description, [], either("--table", "prices", "index_levels")
    # Closes that name no security may as well be an index's levels.
    has_words = any(apparent_kind(sheet, position) is Kind.TEXT for position in range(len(sheet.headers[:100])))
    may_be_levels = table == "prices" and "security_id" in missing_by_table[table] and not has_words
    return table, missing_by_table[table], either("--table", table, *(["index_levels"] if may_be_levels else []))


def _are_all_numbers(sheet: Sheet) -> bool:
    return not any(is_all_words(sheet, position) for position in security_columns(sheet))
