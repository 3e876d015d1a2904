"""Checks a load against the stored inputs, for the faults that no single file can show."""

from collections.abc import Sequence

from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.findings import WORDING, Finding
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.market import Market
from index_pipelines.store.queries import loading
from index_pipelines.store.queries.decisions import overrides_just_replaced
from index_pipelines.store.writer import Writer

# Two ids whose closes differ by more than this fraction on every day belong to different securities.
ANOTHER_PRICE = 0.1


def require_currencies_agree(writer: Writer, files: Sequence[InputFile]) -> None:
    """Checks that each close that states a currency agrees with its security, whichever was loaded first."""
    has_securities = any(file.table == "securities" for file in files)
    has_close_currencies = any(file.table == "prices" and file.rows["currency"].notna().any() for file in files)
    if not has_close_currencies and not has_securities:
        return
    rows = loading.closes_with_a_currency(writer, only_new=not has_securities)
    if rows.empty:
        return
    market = Market(writer.table)
    _, quoted_in, wrong = market.quote_currencies.units(market.securities.positions(rows["security_id"]), rows)
    lines = [
        f"{row['name']}, row {row['source_row']}, column currency: the close of {row['security_id']} on "
        f"{row['date']:%Y-%m-%d} is in {row['currency']}, and the security is quoted in {quote_currency}. Correct one "
        "of them. A listing in another currency needs its own security_id."
        for row, quote_currency in zip(rows[wrong].head(20).to_dict("records"), quoted_in[wrong], strict=False)
    ]
    if lines:
        raise InputError("\n".join([*lines, "Nothing was loaded."]))


def tell_of_replaced_dividends(writer: Writer, notify: Notify) -> None:
    """Notifies the user of each dividend that this load has replaced with a different amount."""
    for event_id, old, new in loading.dividends_just_replaced(writer):
        notify(WORDING[Finding.DIVIDEND_REPLACED].format(event=event_id, old=old, new=new))


def require_sound_identifiers(writer: Writer) -> None:
    """Checks that the changes of identifier do not join two different securities into one."""
    try:
        Identifiers(writer.renames())
    except DataError as error:
        raise InputError(f"{error}\nNothing was loaded.") from None
    if conflicts := loading.new_identifiers_priced_apart(writer, ANOTHER_PRICE):
        old, new, day = conflicts[0]
        raise InputError(
            f"the identifier_change of {old} to {new} on {day} would join two securities: they have different closes "
            "before then. Give one of them an id of its own, or load a merger. Nothing was loaded."
        )


def require_one_kind_of_decision(writer: Writer) -> None:
    """Checks that this load has not replaced an override with one of another kind, such as a removal with a price.

    Two overrides have the same key if they name one security from one day. An override may replace only one with the
    same action or the opposite action.
    """
    for index_id, security_id, day, old, new in overrides_just_replaced(writer):
        actions = {old, new}
        if old != new and actions not in ({"include", "exclude"}, {"add", "remove"}):
            hint = ""
            if actions == {"remove", "set_price"}:
                hint = " To remove it at a stated price, give the removal a price."
            raise InputError(
                f"{index_id} already has an override to {old} {security_id} from {day}, and {new} from the same day "
                f"would take its place. Cancel that one first, or give this one another first day.{hint} Nothing was "
                "loaded."
            )
