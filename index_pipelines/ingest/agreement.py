"""Holds a load against what is stored, where no one file can show the fault."""

from collections.abc import Sequence

from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.findings import WORDING, Finding
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.market import Market
from index_pipelines.store.queries import loading
from index_pipelines.store.queries.decisions import overrides_just_replaced
from index_pipelines.store.writer import Writer

# Closes that differ by more than this on every day are not one security's.
ANOTHER_PRICE = 0.1


def require_currencies_agree(writer: Writer, files: Sequence[InputFile]) -> None:
    """Stops if a close states a currency that is not its security's, whichever of the two came later."""
    has_securities = any(file.table == "securities" for file in files)
    stated = any(file.table == "prices" and file.rows["currency"].notna().any() for file in files)
    if not stated and not has_securities:
        return
    if (rows := loading.closes_with_a_currency(writer, only_new=not has_securities)).empty:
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
    for event_id, old, new in loading.dividends_just_replaced(writer):
        notify(WORDING[Finding.DIVIDEND_REPLACED].format(event=event_id, old=old, new=new))


def require_sound_identifiers(writer: Writer) -> None:
    """Stops if the changes of identifier would make two companies one."""
    try:
        Identifiers(writer.renames())
    except DataError as error:
        raise InputError(f"{error}\nNothing was loaded.") from None
    for old, new, day in loading.new_identifiers_priced_apart(writer, ANOTHER_PRICE)[:1]:
        raise InputError(
            f"the identifier_change of {old} to {new} on {day} would join two securities: they have different closes "
            "before then. Give one of them an id of its own, or load a merger. Nothing was loaded."
        )


def require_one_kind_of_decision(writer: Writer) -> None:
    """Stops if this load has put an override in the place of one of another kind, such as a price for a removal.

    They share a key if they name one security from one day. A decision may only replace its own kind, or its opposite.
    """
    for index_id, security_id, day, old, new in overrides_just_replaced(writer):
        if {old, new} not in ({old}, {"include", "exclude"}, {"add", "remove"}):
            hint = " To remove it at a stated price, give the removal a price." * (
                {old, new} == {"remove", "set_price"}
            )
            raise InputError(
                f"{index_id} already has an override to {old} {security_id} from {day}, and {new} from the same day "
                f"would take its place. Cancel that one first, or give this one another first day.{hint} Nothing was "
                "loaded."
            )
