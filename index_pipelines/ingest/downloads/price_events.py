"""Reads the dividends and splits that a price file has in its columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.ingest.downloads.part import filled_rows, is_all_words
from index_pipelines.ingest.reading.names import currency_in, find_column
from index_pipelines.ingest.reading.numbers import parse_number
from index_pipelines.ingest.reading.refusals import MendableError, either
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.ingest.vendors import PRICE_COLUMNS
from index_pipelines.market.arrays import Floats
from index_pipelines.market.kinds import FROM_PRICES
from index_pipelines.store.schemas.notation import DecimalMark

_KINDS = {"dividend": "cash_dividend", "special_dividend": "special_dividend", "split": "split"}
# The numbers with which a column says that a day has no event.
_NO_SPLIT = (0, 1)
_NO_DIVIDEND = (0,)


def event_columns(sheet: Sheet) -> dict[str, int]:
    """Returns the positions of the columns `dividend`, `special_dividend` and `split`, for those that a sheet has."""
    positions = {name: find_column(sheet.headers, *PRICE_COLUMNS[name]) for name in _KINDS}
    return {
        name: position
        for name, position in positions.items()
        if position is not None and not is_all_words(sheet, position)
    }


def events_in(source: str, sheet: Sheet, events: dict[str, int], keys: Sheet) -> Sheet:
    """Returns a sheet of corporate actions, with a row for each event in some columns of a price file.

    `events` comes from `event_columns`. `keys` has the same rows as `sheet`, under `security_id`, `ex_date` and
    `currency`.
    """
    parts = []
    for name, position in events.items():
        header = sheet.headers[position].strip()
        sheet.note_read(position, _KINDS[name])
        rows, texts = _stated_events(sheet, position, _NO_SPLIT if name == "split" else _NO_DIVIDEND)
        event_keys = keys.take(rows)
        columns: dict[str, Any] = dict(zip(event_keys.headers, event_keys.columns, strict=True))
        if name == "split":
            ratios = [text.replace("/", ":").partition(":") for text in texts]
            columns["currency"] = None
            part = event_keys.rebuilt(
                **columns,
                kind=_KINDS[name],
                amount=None,
                new_shares=[new for new, _, _ in ratios],
                old_shares=[old or "1" for _, _, old in ratios],
            )
        else:
            _require_payments(source, header, event_keys, texts)
            columns["currency"] = currency_in(sheet.headers[position]) or columns["currency"]
            part = event_keys.rebuilt(**columns, kind=_KINDS[name], amount=texts, new_shares=None, old_shares=None)
        parts.append((header, part))
    return stacked(parts)


def _require_payments(source: str, header: str, keys: Sheet, amounts: list[str]) -> None:
    """Checks that a dividend column has payments, and not a yield or an annual dividend that is repeated every day."""
    rows = pd.DataFrame(
        {
            "id": keys.texts(0),
            "amount": amounts,
            "day": pd.to_datetime(keys.texts(1), format="ISO8601", errors="coerce"),
        }
    )
    # No real dividend is paid three times within four days.
    span = rows.sort_values("day").groupby(["id", "amount"])["day"].diff(2)
    if "%" in header + "".join(amounts) or (span.between(pd.Timedelta(days=2), pd.Timedelta(days=4))).any():
        raise MendableError(
            f"{source}, column {header}: it is a rate, or has one amount day after day, so it is not a payment on an "
            "ex-date. Leave it out with --ignore.",
            either("--ignore", header),
        )


def split_ratios(sheet: Sheet, position: int) -> Floats:
    """Returns the number of shares that one share becomes on each row, from `1.5` or `3:2`, or NaN for no split."""
    ratios = np.full(len(sheet.rows), np.nan)
    rows, texts = _stated_events(sheet, position, _NO_SPLIT)
    for row, text in zip(rows.tolist(), texts, strict=True):
        new, _, old = text.replace("/", ":").partition(":")
        ratios[row] = (_parse_number(new) or np.nan) / (_parse_number(old or "1") or np.nan)
    return ratios


def _stated_events(sheet: Sheet, position: int, no_event: tuple[int, ...]) -> tuple[np.ndarray, list[str]]:
    """Returns the positions and the texts of the cells in a column that state an event."""
    filled = filled_rows(sheet.number_column(position))
    texts = replace(sheet, columns=[sheet.number_column(position).take(filled)]).texts(0)
    events = {text for text in set(texts) if _parse_number(text) not in no_event and text not in ("1:1", "1/1")}
    kept = [row for row, text in enumerate(texts) if text in events]
    return filled[kept], [texts[row] for row in kept]


def _parse_number(text: str) -> float | None:
    return parse_number(text.strip(), DecimalMark.COMMA if "," in text else DecimalMark.POINT)


def finished_events(
    events: pd.DataFrame,
    *,
    restated: bool = False,
    restated_through: pd.Timestamp | None = None,
    per_new_share: pd.Series | None = None,
) -> pd.DataFrame:
    """Returns a price file's events with their amounts on the right basis, and ids that show where they came from.

    A stored dividend is per share as held the day before its ex-date. `restated` says that the vendor has divided each
    dividend by the splits on or after its ex-date, which is undone here: 0.25 before a 4-for-1 split becomes 1.00.
    If the file has no column of splits, the dividends are marked as `restated_through` a day, and each run undoes the
    splits that are loaded. Otherwise, `per_new_share` marks the dividends that are per share after a split of the same
    day.
    """
    if restated and restated_through is not None:
        events = events.assign(adjusted_through=events["adjusted_through"].fillna(restated_through))
    elif restated:
        amounts = events["amount"].to_numpy(copy=True)
        for split in events[events["kind"] == "split"].to_dict("records"):
            earlier = (events["security_id"] == split["security_id"]) & (events["ex_date"] <= split["ex_date"])
            amounts[earlier.to_numpy()] *= split["new_shares"] / split["old_shares"]
        events = events.assign(amount=amounts)
    elif per_new_share is not None:
        is_per_new_share = pd.MultiIndex.from_frame(events[["security_id", "ex_date"]]).isin(
            per_new_share.index[per_new_share]
        )
        events = events.assign(
            amount_basis=events["amount_basis"].mask(is_per_new_share & (events["kind"] != "split"), "new")
        )
    return events.assign(event_id=events["event_id"] + FROM_PRICES)
