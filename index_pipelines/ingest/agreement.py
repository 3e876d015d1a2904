"""Holds a load against what is stored, where no one file can show the fault."""

from collections.abc import Sequence

from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.equity.quality.events import replaced_dividend
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.market import Market
from index_pipelines.store.loads import replaced_dividends
from index_pipelines.store.reader import identifier_changes
from index_pipelines.store.writer import Writer

# Closes that differ by more than this on every day are not one security's.
ANOTHER_PRICE = 0.1


def require_currencies_agree(writer: Writer, files: Sequence[InputFile]) -> None:
    """Stops if a close states a currency that is not its security's, whichever of the two came later."""
    stated = any(file.table == "prices" and file.rows["currency"].notna().any() for file in files)
    if not stated and not any(file.table == "securities" for file in files):
        return
    sql = "FROM history.prices p JOIN files USING (file_id) WHERE superseded_at IS NULL AND currency IS NOT NULL"
    sql += "" if any(file.table == "securities" for file in files) else f" AND p.recorded_at = TIMESTAMP '{writer.now}'"
    if (rows := writer.frame(f"SELECT date, security_id, currency, name, source_row {sql}")).empty:
        return
    market = Market(writer.table)
    _, quoted_in, wrong = market.quote_currencies.units(market.securities.positions(rows["security_id"]), rows)
    lines = [
        f"{row['name']}, row {row['source_row']}, column currency: the close of {row['security_id']} on "
        f"{row['date']:%Y-%m-%d} is in {row['currency']}, and the security is quoted in {own}. Correct one of them. A "
        "listing in another currency needs its own security_id."
        for row, own in zip(rows[wrong].head(20).to_dict("records"), quoted_in[wrong], strict=False)
    ]
    if lines:
        raise InputError("\n".join([*lines, "Nothing was loaded."]))


def tell_of_replaced_dividends(writer: Writer, notify: Notify) -> None:
    """Says where this load has put one dividend in the place of another."""
    for event_id, old, new, recorded_at in writer.rows(replaced_dividends(None)):
        if recorded_at == writer.now:
            notify(replaced_dividend(event_id, old, new))


def require_sound_identifiers(writer: Writer) -> None:
    """Stops if the changes of identifier would make two companies one."""
    try:
        Identifiers(writer.rows(identifier_changes(None)))
    except DataError as error:
        raise InputError(f"{error}\nNothing was loaded.") from None
    clashes = writer.rows(
        f"SELECT e.security_id, other_security_id, ex_date FROM ({identifier_changes(None)} AND recorded_at = ?) e "
        "JOIN prices old ON old.security_id = e.security_id AND old.date < ex_date "
        "JOIN prices new ON new.security_id = other_security_id AND new.date = old.date "
        "WHERE coalesce(old.adjusted_for, new.adjusted_for, 'unknown') = 'unknown' "
        "GROUP BY ALL HAVING min(abs(new.close / old.close - 1)) > ?",
        *(writer.now, ANOTHER_PRICE),
    )
    for old, new, day in clashes[:1]:
        raise InputError(
            f"the identifier_change of {old} to {new} on {day} would join two securities: they have different closes "
            "before then. Give one of them an id of its own, or load a merger. Nothing was loaded."
        )


def require_one_kind_of_decision(writer: Writer) -> None:
    """Stops if this load has put an override in the place of one of another kind, such as a price for a removal.

    They share a key if they name one security from one day. A decision may only replace its own kind, or its opposite.
    """
    replaced = writer.rows(
        "SELECT index_id, security_id, valid_from, old.action, new.action FROM history.overrides old "
        "JOIN history.overrides new USING (index_id, security_id, valid_from) "
        "WHERE old.superseded_at = $1 AND new.recorded_at = $1 AND old.status IS DISTINCT FROM 'cancelled'",
        writer.now,
    )
    for index_id, security_id, day, old, new in replaced:
        if {old, new} not in ({old}, {"include", "exclude"}, {"add", "remove"}):
            hint = " To remove it at a stated price, give the removal a price." * (
                {old, new} == {"remove", "set_price"}
            )
            raise InputError(
                f"{index_id} already has an override to {old} {security_id} from {day}, and {new} from the same day "
                f"would take its place. Cancel that one first, or give this one another first day.{hint} Nothing was "
                "loaded."
            )
