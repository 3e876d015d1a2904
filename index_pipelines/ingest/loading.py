"""Loads users' files into the warehouse: all of one call, or none of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from index_pipelines.ingest.agreement import (
    require_currencies_agree,
    require_one_kind_of_decision,
    require_sound_identifiers,
    tell_of_replaced_dividends,
)
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import InputFile, Notify, read_paths
from index_pipelines.ingest.horizon import require_plausible_dates
from index_pipelines.ingest.identity import match_stored_ids, renames_known, with_ids_matched
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.saved_layouts import layout_of, save_layout, saved_layouts
from index_pipelines.ingest.tables.cancellations import cancelling
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.store.home import Home
from index_pipelines.store.loads import Effect, LoadBatch, add_load
from index_pipelines.store.queries.loading import composition_keys, count_earlier_events
from index_pipelines.store.queries.loads import is_all_generated
from index_pipelines.store.registry import register
from index_pipelines.store.schemas.inputs import SCHEMAS, key_of
from index_pipelines.store.schemas.validation import repeated_keys
from index_pipelines.store.writer import Writer


@dataclass(frozen=True)
class Loaded:
    """What one file did to its table."""

    name: str
    table: str
    rows: int
    effect: Effect

    def __str__(self) -> str:
        new, amended, removed = self.effect.new, self.effect.amended, self.effect.removed
        counts = f"{new:,} new, {amended:,} amended, {self.rows - new - amended:,} unchanged"
        return f"{self.name} -> {self.table}: {counts}{f', {removed:,} withdrawn' if removed else ''}"


def load_paths(
    home: Home,
    paths: Sequence[Path],
    notify: Notify,
    hints: Hints | None = None,
    conventions: Conventions | None = None,
    *,
    generated: bool = False,
    save_as: str | None = None,
) -> list[Loaded]:
    """Reads and checks every file first, so the warehouse is held only for one short transaction."""
    hints, conventions = hints or Hints(), conventions or Conventions()
    files = read_paths(
        paths, hints, conventions, notify, {name: own for name, own in saved_layouts(home).items() if name != save_as}
    )
    layout = layout_of(save_as, files, hints, conventions) if save_as else None
    with home.warehouse.writing("load") as writer:
        if not generated and is_all_generated(writer):
            notify("This home holds the demo's generated data. Keep real data in a home of its own.")
        loaded = land(writer, files, notify, generated=generated)
    if save_as and layout:
        notify(save_layout(home, save_as, layout))
    # An index that exists keeps its rules, and takes later holdings as later compositions.
    for rulebook in sorted(filter(None, (file.rulebook for file in files)), key=lambda rules: rules.base_date):
        if rulebook.id not in rulebooks_in(home.rulebooks):
            register(home, rulebook)
            notify(
                f"Registered {home.rulebooks / rulebook.id}.toml. With its prices loaded: index-pipelines run "
                f"{rulebook.id}"
            )
    return loaded


def land(writer: Writer, files: Sequence[InputFile], notify: Notify, *, generated: bool = False) -> list[Loaded]:
    """Stores files that have been read, in order."""
    require_plausible_dates(files)
    files = with_ids_matched(writer, files, notify)
    loaded, completed = [], _as_whole_compositions(writer, _without_known(writer, files), notify)
    for whole, file, superseded in zip(files, completed, _superseded_rows(completed, notify), strict=True):
        rows, cancels = file.rows, cancelling(file.table, file.rows)
        parts = [~cancels & ~superseded, cancels & ~superseded, ~cancels & superseded, cancels & superseded]
        batch = LoadBatch(file.name, file.sha256, file.table, *(rows if part.all() else rows[part] for part in parts))
        effect, stated = add_load(writer, batch, generated=generated), cancelling(whole.table, whole.rows).sum()
        if stated > effect.removed + len(batch.overruled):
            notify(f"{file.name}: {stated - effect.removed:,} of its cancelled rows match no row that stands.")
        if file.table == "corporate_actions" and (unmatched := _cancel_nothing(writer, whole.rows)):
            notify(f"{file.name}: {unmatched:,} of its cancelled rows match no event. Check the ex-date and the kind.")
        loaded.append(Loaded(file.name, file.table, len(whole.rows) - stated, effect))
    match_stored_ids(writer, files, notify)
    require_currencies_agree(writer, files)
    if any(file.table == "overrides" for file in files):
        require_one_kind_of_decision(writer)
    if any(file.table == "corporate_actions" for file in files):
        require_sound_identifiers(writer)
        tell_of_replaced_dividends(writer, notify)
    return loaded


def _cancel_nothing(writer: Writer, events: pd.DataFrame) -> int:
    """Such a row is kept, but the event that it was meant for would go ahead."""
    cancelled = events["event_id"][events["status"] == "cancelled"].tolist()
    return len(cancelled) - count_earlier_events(writer, cancelled) if cancelled else 0


def _without_known(writer: Writer, files: Sequence[InputFile]) -> list[InputFile]:
    """A holdings file says little about a security, so it never replaces a row that says more.

    It does repeat a row that says the same, which then outlasts the withdrawal of the file that first had it.
    """
    if not any(file.adds_only for file in files):
        return list(files)
    known = [writer.table("securities"), *(f.rows for f in files if f.table == "securities" and not f.adds_only)]
    kept, new_ids = [], {new for _, new in renames_known(writer, files)}
    for file in files:
        if file.adds_only:
            rows, others = file.rows, pd.concat(known).drop_duplicates("security_id", keep="last")
            same = rows.merge(others.assign(same=True), how="left", on=list(rows))["same"].notna().to_numpy()
            file = replace(file, rows=rows[same | ~rows["security_id"].isin({*others["security_id"], *new_ids})])
            known.append(file.rows)
        kept.append(file)
    return kept


def _as_whole_compositions(writer: Writer, files: Sequence[InputFile], notify: Notify) -> list[InputFile]:
    """A date's rows are its whole membership, so they cancel every other name that an earlier file gave that date.

    A file with nothing for a date but cancellations and zeros only takes those names out.
    """
    own = {at: file for at, file in enumerate(files) if file.table == "compositions" and len(file.rows)}
    completed, key = list(files), key_of(SCHEMAS["compositions"])
    if not own:
        return completed
    earlier = composition_keys(
        writer,
        sorted({index_id for file in own.values() for index_id in file.rows["index_id"].unique()}),
    )
    for at, file in own.items():
        rows, live = file.rows, ~cancelling(file.table, file.rows)
        dates = rows[live & (rows["index_shares"].fillna(rows["weight"]) > 0)][key[:2]].drop_duplicates()
        # The sheets of one workbook add up.
        named = pd.concat([other.rows[key] for other in own.values() if other.sha256 == file.sha256])
        dropped = earlier.merge(dates).merge(named, how="left_anti")
        for (index_id, date), names in dropped[dropped["stands"].fillna(False)].groupby(key[:2])["security_id"]:
            more = f" and {len(names) - 20:,} more" * (len(names) > 20)
            notify(
                f"{file.name} replaces the composition of {index_id} on {date:%Y-%m-%d}, which no longer holds "
                f"{', '.join(sorted(names)[:20])}{more}."
            )
        if len(dropped):
            cancelled = dropped[key].assign(status="cancelled").set_axis(np.zeros(len(dropped), dtype=int))
            completed[at] = replace(file, rows=pd.concat([rows, cancelled]))
        now = [earlier, dropped.assign(stands=False), rows[key].assign(stands=live)]
        earlier = pd.concat(now).drop_duplicates(key, keep="last")
    return completed


def _superseded_rows(files: Sequence[InputFile], notify: Notify) -> list[np.ndarray]:
    """For each file, the rows whose key a later file of the same call has too."""
    masks = [np.zeros(len(file.rows), dtype=bool) for file in files]
    for table, schema in SCHEMAS.items():
        parts = {at: file.rows.reset_index(drop=True) for at, file in enumerate(files) if file.table == table}
        if len(parts) < 2:
            continue
        rows = pd.concat(parts)
        sharing = rows[repeated_keys(schema, rows).to_numpy()]
        superseded = sharing.duplicated(key_of(schema), keep="last")
        differing = superseded & ~sharing.duplicated(keep="last")
        for at in superseded.index[superseded].unique(0):
            masks[at][superseded[at].index[superseded[at]]] = True
            if count := differing[at].sum():
                notify(f"{files[at].name}: a later file has other values for {count:,} of its rows, and wins.")
    return masks
