"""Checks a load against the stored inputs, for the faults that no single file can show."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.equity.quality.holdings import OLDEST_CLOSE_DAYS, holdings_flags
from index_pipelines.indices.findings import WORDING, Finding
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.ingest.tables.contracts import plain_root
from index_pipelines.market.arrays import as_day
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.kinds import FROM_PRICES
from index_pipelines.market.market import Market
from index_pipelines.rulebook.data_checks import DataChecks
from index_pipelines.store.queries import loading
from index_pipelines.store.queries.decisions import overrides_just_replaced
from index_pipelines.store.writer import Writer
from index_pipelines.wording import listed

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
    if wrong.sum() > len(lines):
        securities = listed(rows["security_id"][wrong].unique())
        lines.append(f"In all, {wrong.sum():,} closes are in another currency. They are of {securities}.")
    _refuse(lines)


def _refuse(faults: Sequence[str]) -> None:
    """Raises one error that lists some faults, if there are any."""
    if faults:
        raise InputError("\n".join([*faults, "Nothing was loaded."]))


def tell_of_contradicted_closes(writer: Writer, files: Sequence[InputFile], notify: Notify) -> None:
    """Notifies the user of the closes that contradict a fund's holdings, whichever of the two this load has brought.

    Each run flags them too.
    """
    if not any(file.table in ("prices", "compositions") for file in files):
        return
    holdings = loading.holdings_to_test(writer)
    if holdings.empty:
        return
    first_day = holdings["date"].min().date() - dt.timedelta(days=2 * OLDEST_CLOSE_DAYS)
    prices = loading.prices_since(writer, holdings["security_id"].unique().tolist(), first_day)
    tables = {"compositions": holdings, "prices": prices}
    market = Market(lambda name: tables[name] if name in tables else writer.table(name))
    for index_id, date in holdings[["index_id", "date"]].drop_duplicates().itertuples(index=False):
        # Data that cannot be read as a market, such as an event with no rate, is reported by the run.
        with suppress(DataError):
            flags = holdings_flags(market, index_id, as_day(date), DataChecks().holdings_gap)
            if flags:
                others = f" So do those of {listed(flag.security_id for flag in flags[1:])}." if flags[1:] else ""
                notify(
                    f"The closes of {flags[0].security_id} contradict the holdings of {index_id}.{others} "
                    f"{flags[0].detail}"
                )


def with_known_restatement_days(writer: Writer, file: InputFile) -> InputFile:
    """Returns a file in which a restated dividend keeps the `adjusted_through` of its stored row, if the amounts agree.

    A file of Yahoo's dividends is taken to be per share of the day on which it is loaded. An amount that has not
    changed since an earlier load has not been restated since, so loading the file again changes nothing.
    """
    if file.table != "corporate_actions" or file.rows["adjusted_through"].isna().all():
        return file
    is_from_prices = file.rows["event_id"].str.endswith(FROM_PRICES)
    stored = writer.table("corporate_actions")[["event_id", "amount", "adjusted_through"]]
    known_days = file.rows[["event_id", "amount"]].merge(stored, how="left")["adjusted_through"].to_numpy()
    is_known = is_from_prices & file.rows["adjusted_through"].notna() & pd.notna(known_days)
    days = np.where(is_known, known_days, file.rows["adjusted_through"])
    return replace(file, rows=file.rows.assign(adjusted_through=days))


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
    _refuse(
        [
            f"the identifier_change of {old} to {new} on {day} would join two securities: they have different closes "
            "before then. Give one of them an id of its own, or load a merger."
            for old, new, day in loading.new_identifiers_priced_apart(writer, ANOTHER_PRICE)
        ]
    )


def require_one_kind_of_decision(writer: Writer) -> None:
    """Checks that this load has not replaced an override with one of another kind, such as a removal with a price.

    Two overrides have the same key if they name one security from one day. An override may replace only one with the
    same action or the opposite action.
    """
    faults = []
    for index_id, security_id, day, old, new in overrides_just_replaced(writer):
        actions = {old, new}
        if old != new and actions not in ({"include", "exclude"}, {"add", "remove"}):
            hint = ""
            if actions == {"remove", "set_price"}:
                hint = " To remove it at a stated price, give the removal a price."
            faults.append(
                f"{index_id} already has an override to {old} {security_id} from {day}, and {new} from the same day "
                f"would take its place. Cancel that one first, or give this one another first day.{hint}"
            )
    _refuse(faults)


def tell_of_respelt_roots(writer: Writer, files: Sequence[InputFile], notify: Notify) -> None:
    """Warns of a futures root that other stored rows spell differently, as no index would read both spellings."""
    for file in files:
        if "root" not in file.rows:
            continue
        stored_roots = loading.futures_roots(writer)
        for root in sorted(set(file.rows["root"]) & stored_roots):
            for other in sorted(stored_roots - {root}):
                if plain_root(other) == plain_root(root):
                    notify(
                        f"{file.name}: the root {root} is stored apart from {other}. If they are one root, withdraw "
                        f"the file, and load it again with {other}."
                    )
