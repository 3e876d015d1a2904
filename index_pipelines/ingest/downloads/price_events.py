"""The dividends and splits that a price file carries in its columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import filled_rows, is_all_words
from index_pipelines.ingest.reading.names import currency_in, find_column
from index_pipelines.ingest.reading.numbers import parse_number
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.ingest.vendors import PRICE_COLUMNS
from index_pipelines.market.arrays import Floats
from index_pipelines.market.kinds import FROM_PRICES
from index_pipelines.store.schemas.notation import DecimalMark

_KINDS = {"dividend": "cash_dividend", "special_dividend": "special_dividend", "split": "split"}


def event_columns(sheet: Sheet) -> dict[str, int]:
    """The position of each that the sheet has."""
    found = {name: find_column(sheet.headers, *PRICE_COLUMNS[name]) for name in _KINDS}
    return {name: at for name, at in found.items() if at is not None and not is_all_words(sheet, at)}


def events_in(source: str, sheet: Sheet, events: dict[str, int], keys: Sheet) -> Sheet:
    """A row for each event. `keys` has the same rows as the sheet, under `security_id`, `ex_date` and `currency`."""
    parts = []
    for name, at in events.items():
        is_split, (rows, texts) = name == "split", _stated(sheet, at, (0, 1) if name == "split" else (0,))
        own, ratios = keys.take(rows), [text.replace("/", ":").partition(":") for text in texts]
        columns: dict[str, Any] = dict(zip(own.headers, own.columns, strict=True))
        if not is_split:
            _require_payments(source, sheet.headers[at].strip(), own, texts)
            columns["currency"] = currency_in(sheet.headers[at]) or columns["currency"]
        part = own.rebuilt(
            **columns | ({"currency": None} if is_split else {}),
            kind=_KINDS[name],
            amount=None if is_split else texts,
            new_shares=[new for new, _, _ in ratios] if is_split else None,
            old_shares=[old or "1" for _, _, old in ratios] if is_split else None,
        )
        parts.append((sheet.headers[at].strip(), part))
    return stacked(parts)


def _require_payments(source: str, header: str, own: Sheet, amounts: list[str]) -> None:
    """A column can also be a yield, or the dividend for a year, repeated every day."""
    rows = pd.DataFrame(
        {"id": own.texts(0), "amount": amounts, "day": pd.to_datetime(own.texts(1), format="ISO8601", errors="coerce")}
    )
    span = rows.sort_values("day").groupby(["id", "amount"])["day"].diff(2)
    if "%" in header + "".join(amounts) or (span.between(pd.Timedelta(days=2), pd.Timedelta(days=4))).any():
        raise InputError(
            f"{source}, column {header}: it is a rate, or has one amount day after day, so it is no payment on an "
            f"ex-date. Pass --ignore '{header}'."
        )


def split_ratios(sheet: Sheet, at: int) -> Floats:
    """What one share becomes on each row, from `1.5` or `3:2`. NaN where there is no split."""
    ratios, (rows, texts) = np.full(len(sheet.rows), np.nan), _stated(sheet, at, (0, 1))
    for row, text in zip(rows.tolist(), texts, strict=True):
        new, _, old = text.replace("/", ":").partition(":")
        ratios[row] = (_number(new) or np.nan) / (_number(old or "1") or np.nan)
    return ratios


def _stated(sheet: Sheet, at: int, nothing: tuple[int, ...]) -> tuple[np.ndarray, list[str]]:
    filled = filled_rows(sheet.number_column(at))
    texts = replace(sheet, columns=[sheet.number_column(at).take(filled)]).texts(0)
    events = {text for text in set(texts) if _number(text) not in nothing and text not in ("1:1", "1/1")}
    kept = [at for at, text in enumerate(texts) if text in events]
    return filled[kept], [texts[at] for at in kept]


def _number(text: str) -> float | None:
    return parse_number(text.strip(), DecimalMark.COMMA if "," in text else DecimalMark.POINT)


def finished_events(
    events: pd.DataFrame, *, restated: bool = False, per_new_share: pd.Series | None = None
) -> pd.DataFrame:
    """Some vendors divide a dividend by the splits from its day on. Ours are per share as held on the eve."""
    if restated:
        amounts = events["amount"].to_numpy(copy=True)
        for split in events[events["kind"] == "split"].to_dict("records"):
            earlier = (events["security_id"] == split["security_id"]) & (events["ex_date"] <= split["ex_date"])
            amounts[earlier.to_numpy()] *= split["new_shares"] / split["old_shares"]
        events = events.assign(amount=amounts)
    elif per_new_share is not None:
        new = pd.MultiIndex.from_frame(events[["security_id", "ex_date"]]).isin(per_new_share.index[per_new_share])
        events = events.assign(amount_basis=events["amount_basis"].mask(new & (events["kind"] != "split"), "new"))
    return events.assign(event_id=events["event_id"] + FROM_PRICES)
