"""Stores the files of one load in a transaction, and checks them against the inputs that are already stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from index_pipelines.ingest.agreement import (
    require_currencies_agree,
    require_one_kind_of_decision,
    require_sound_identifiers,
    tell_of_contradicted_closes,
    tell_of_replaced_dividends,
    tell_of_respelt_roots,
    with_known_restatement_days,
)
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.ingest.guessed_ids import with_ids_checked
from index_pipelines.ingest.horizon import require_plausible_dates
from index_pipelines.ingest.identity import match_stored_ids, renames_known, with_ids_matched
from index_pipelines.ingest.tables.cancellations import cancelling
from index_pipelines.ingest.trading_days import require_sessions
from index_pipelines.store.loads import Effect, LoadBatch, add_load
from index_pipelines.store.queries.loading import composition_keys, count_earlier_events
from index_pipelines.store.schemas.inputs import SCHEMAS, key_of
from index_pipelines.store.schemas.validation import repeated_keys
from index_pipelines.store.writer import Writer
from index_pipelines.wording import listed


@dataclass(frozen=True)
class Loaded:
    """The effect of one file on one table. As a string, it is the line that `load` prints."""

    name: str
    table: str
    rows: int
    effect: Effect

    def __str__(self) -> str:
        new = self.effect.new
        amended = self.effect.amended
        counts = f"{new:,} new, {amended:,} amended, {self.rows - new - amended:,} unchanged"
        if self.effect.removed:
            counts += f", {self.effect.removed:,} withdrawn"
        return f"{self.name} -> {self.table}: {counts}"


def land(writer: Writer, files: Sequence[InputFile], notify: Notify, *, generated: bool = False) -> list[Loaded]:
    """Stores files that have been read, in order, and checks them against the stored inputs."""
    require_plausible_dates(files)
    files = with_ids_checked(writer, with_ids_matched(writer, files, notify), notify)
    files = [with_known_restatement_days(writer, file) for file in files]
    completed = _as_whole_compositions(writer, _without_known_securities(writer, files), notify)
    overruled_masks = _overruled_masks(completed, notify)
    loaded = []
    # `original` has the rows that the user wrote, which the notices count. `file` has the rows to store.
    for original, file, is_overruled in zip(files, completed, overruled_masks, strict=True):
        batch = _batch_of(file, is_overruled)
        effect = add_load(writer, batch, generated=generated)
        cancellations = cancelling(original.table, original.rows).sum()
        if cancellations > effect.removed + len(batch.overruled_cancellations):
            notify(
                f"{file.name}: {cancellations - effect.removed:,} of its cancelled rows match no row that is stored. "
                "Check their keys."
            )
        if file.table == "corporate_actions":
            unmatched = _count_unmatched_cancellations(writer, original.rows)
            if unmatched:
                notify(
                    f"{file.name}: {unmatched:,} of its cancelled rows match no event. Check the ex-date and the kind."
                )
        loaded.append(Loaded(file.name, file.table, len(original.rows) - cancellations, effect))
    match_stored_ids(writer, files, notify)
    require_currencies_agree(writer, files)
    tell_of_respelt_roots(writer, files, notify)
    if not generated:
        require_sessions(writer, files, notify)
        tell_of_contradicted_closes(writer, files, notify)
    if any(file.table == "overrides" for file in files):
        require_one_kind_of_decision(writer)
    if any(file.table == "corporate_actions" for file in files):
        require_sound_identifiers(writer)
        tell_of_replaced_dividends(writer, notify)
    return loaded


def _batch_of(file: InputFile, is_overruled: np.ndarray) -> LoadBatch:
    """Sorts a file's rows by whether each is a cancellation, and whether a later file of the call overrules it."""
    is_cancellation = cancelling(file.table, file.rows)

    def rows_where(mask: np.ndarray) -> pd.DataFrame:
        # Usually one mask has every row, and the rows then need no copy.
        return file.rows if mask.all() else file.rows[mask]

    return LoadBatch(
        file.name,
        file.sha256,
        file.table,
        rows=rows_where(~is_cancellation & ~is_overruled),
        cancelled=rows_where(is_cancellation & ~is_overruled),
        overruled_rows=rows_where(~is_cancellation & is_overruled),
        overruled_cancellations=rows_where(is_cancellation & is_overruled),
    )


def _count_unmatched_cancellations(writer: Writer, events: pd.DataFrame) -> int:
    """Counts the cancelled events whose id matches no earlier event.

    Such a row is stored, but the event that it was meant to cancel would still apply.
    """
    cancelled = events["event_id"][events["status"] == "cancelled"].tolist()
    return len(cancelled) - count_earlier_events(writer, cancelled) if cancelled else 0


def _without_known_securities(writer: Writer, files: Sequence[InputFile]) -> list[InputFile]:
    """Returns the files without the rows of a fund's holdings that would replace a known security.

    A holdings file says little about a security, so it must not replace a row that says more. A row that only repeats
    the known one is kept, so that the security survives the withdrawal of the file that first had it.
    """
    if not any(file.adds_only for file in files):
        return list(files)
    known = [writer.table("securities")]
    known += [file.rows for file in files if file.table == "securities" and not file.adds_only]
    new_ids = {new for _, new in renames_known(writer, files)}
    kept = []
    for file in files:
        if file.adds_only:
            rows = file.rows
            known_rows = pd.concat(known).drop_duplicates("security_id", keep="last")
            is_repeat = rows.merge(known_rows.assign(same=True), how="left", on=list(rows))["same"].notna().to_numpy()
            is_new = ~rows["security_id"].isin({*known_rows["security_id"], *new_ids})
            file = replace(file, rows=rows[is_repeat | is_new])
            known.append(file.rows)
        kept.append(file)
    return kept


def _as_whole_compositions(writer: Writer, files: Sequence[InputFile], notify: Notify) -> list[InputFile]:
    """Returns the files, with a cancellation added for each security that a new composition leaves out.

    A file's rows for a date are that date's whole membership. If a file has only cancellations and zeros for a date, it
    takes out just those securities.
    """
    compositions = {
        position: file for position, file in enumerate(files) if file.table == "compositions" and len(file.rows)
    }
    completed = list(files)
    if not compositions:
        return completed
    key = key_of(SCHEMAS["compositions"])
    index_and_date = key[:2]
    index_ids = sorted({index_id for file in compositions.values() for index_id in file.rows["index_id"].unique()})
    earlier = composition_keys(writer, index_ids)
    for position, file in compositions.items():
        rows = file.rows
        is_live = ~cancelling(file.table, rows)
        is_member = is_live & (rows["index_shares"].fillna(rows["weight"]) > 0)
        dates = rows[is_member][index_and_date].drop_duplicates()
        # The sheets of one workbook count as one file.
        keys_in_file = pd.concat([other.rows[key] for other in compositions.values() if other.sha256 == file.sha256])
        dropped = earlier.merge(dates).merge(keys_in_file, how="left_anti")
        dropped_members = dropped[dropped["stands"].fillna(False)]
        for (index_id, date), names in dropped_members.groupby(index_and_date)["security_id"]:
            notify(
                f"{file.name} replaces the composition of {index_id} on {date:%Y-%m-%d}, which no longer holds "
                f"{listed(sorted(names))}."
            )
        if len(dropped):
            # These cancellations are not in the file, so they get the row number 0.
            cancelled = dropped[key].assign(status="cancelled").set_axis(np.zeros(len(dropped), dtype=int))
            completed[position] = replace(file, rows=pd.concat([rows, cancelled]))
        # The next file of the call is compared with the compositions as this file leaves them.
        updates = [earlier, dropped.assign(stands=False), rows[key].assign(stands=is_live)]
        earlier = pd.concat(updates).drop_duplicates(key, keep="last")
    return completed


def _overruled_masks(files: Sequence[InputFile], notify: Notify) -> list[np.ndarray]:
    """Returns a mask for each file of its overruled rows: those whose key a later file of the same call has too."""
    masks = [np.zeros(len(file.rows), dtype=bool) for file in files]
    for table, schema in SCHEMAS.items():
        parts = {
            position: file.rows.reset_index(drop=True) for position, file in enumerate(files) if file.table == table
        }
        if len(parts) < 2:
            continue
        rows = pd.concat(parts)
        rows_sharing_a_key = rows[repeated_keys(schema, rows).to_numpy()]
        is_overruled = rows_sharing_a_key.duplicated(key_of(schema), keep="last")
        has_other_values = is_overruled & ~rows_sharing_a_key.duplicated(keep="last")
        for position in is_overruled.index[is_overruled].unique(0):
            masks[position][is_overruled[position].index[is_overruled[position]]] = True
            if count := has_other_values[position].sum():
                notify(f"{files[position].name}: a later file has other values for {count:,} of its rows, and wins.")
    return masks
