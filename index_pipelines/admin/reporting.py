"""Keeps the home's factsheets and their overview in step with what is published."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path

from filelock import FileLock

from index_pipelines.admin.alerts import STOPPED_STATES
from index_pipelines.admin.state import IndexState, State
from index_pipelines.admin.status import states_of
from index_pipelines.errors import InputError, suggestion
from index_pipelines.publish.reports.factsheet import Factsheet, Headline, StateShown, factsheet, overview
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import write_atomically
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.operating import indices_with_levels

# No id starts with _ or a dot, so these take no index's name.
OVERVIEW = "_overview.html"
_HEADLINES = ".headlines.json"
"""Each factsheet's line of the overview, so that a run of one index need not read all the others."""


def refresh_reports(pipeline: Pipeline, states: Mapping[str, IndexState], now: dt.datetime) -> None:
    """Writes again the factsheets, among those of some indices, whose levels or state have changed.

    It also writes any that is missing, and then the overview.
    """
    if not (index_ids := _reported(pipeline)):
        return
    folder = _folder_of(pipeline)
    folder.mkdir(exist_ok=True)
    with FileLock(folder / ".lock"):
        headlines = _stored_headlines(folder)
        kept = {name: headlines[name] for name in index_ids if name in headlines and (folder / f"{name}.html").exists()}
        stale = {name: states[name] for name in index_ids if name in states}
        with pipeline.sharing(stale), pipeline.warehouse.reading() as reader:
            for name in kept.keys() & stale.keys():
                progress = reader.progress(name, "levels")
                shown = kept[name].calculated_at, kept[name].state
                if progress and shown == (progress.recorded_at.isoformat(), _for_clients(stale[name]).words):
                    del stale[name]
        missing = [pipeline.rulebook(name) for name in index_ids if name not in kept and name not in stale]
        stale |= states_of(pipeline, missing, now)
        if stale or kept != headlines:
            _write_overview(pipeline, folder, kept | _write_factsheets(pipeline, folder, stale, now), now)


def write_reports(pipeline: Pipeline, index_id: str | None, output: Path | None, now: dt.datetime) -> Path:
    """Writes one index's factsheet, or all with their overview, and gives the page to open."""
    known = _reported(pipeline)
    if index_id and index_id not in known:
        hint = suggestion(index_id, known)
        raise InputError(f"no index '{index_id}' has levels in {pipeline.home.path}. {hint}".rstrip())
    if not known:
        raise InputError(f"no index has levels in {pipeline.home.path}. Run one first.")
    is_file = output is not None and output.suffix.lower() in (".html", ".htm")
    if is_file and not index_id:
        raise InputError("--output names one file, so name one index too; or give a folder.")
    states = states_of(pipeline, [pipeline.rulebook(name) for name in ([index_id] if index_id else known)], now)
    if output and is_file:
        [sheet] = _factsheets(pipeline, states, now)
        output.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(output, sheet.html.encode())
        return output
    folder = output or _folder_of(pipeline)
    folder.mkdir(parents=True, exist_ok=True)
    headlines = _write_factsheets(pipeline, folder, states, now)
    if index_id:
        return folder / f"{index_id}.html"
    _write_overview(pipeline, folder, headlines, now)
    return folder / OVERVIEW


def _folder_of(pipeline: Pipeline) -> Path:
    return pipeline.home.path / "reports"


def _reported(pipeline: Pipeline) -> list[str]:
    """Lists the registered indices that have a level."""
    registered = rulebooks_in(pipeline.home.rulebooks)
    with pipeline.warehouse.reading() as reader:
        return [index_id for index_id in indices_with_levels(reader) if index_id in registered]


def _for_clients(state: IndexState) -> StateShown:
    """Words a state. The reason for a failure is left out, as it can name the files that we loaded."""
    words = state.state.value if state.state in (State.FAILED, State.FAILING) else str(state)
    if state.state in STOPPED_STATES:
        return StateShown(words, "stopped")
    return StateShown(words, "normal" if state.state in (State.CURRENT, State.RETIRED) else "behind")


def _factsheets(pipeline: Pipeline, states: Mapping[str, IndexState], now: dt.datetime) -> Iterator[Factsheet]:
    @cache
    def inputs_at(time: dt.datetime) -> Inputs:
        return pipeline.inputs if time == pipeline.inputs.as_of else Inputs(pipeline.home.warehouse, time)

    for group in in_groups(pipeline, [pipeline.rulebook(index_id) for index_id in states]):
        for rulebook in group:
            yield factsheet(pipeline.warehouse, inputs_at, rulebook.id, _for_clients(states[rulebook.id]), now)


def _write_factsheets(
    pipeline: Pipeline, folder: Path, states: Mapping[str, IndexState], now: dt.datetime
) -> dict[str, Headline]:
    headlines = {}
    for sheet in _factsheets(pipeline, states, now):
        write_atomically(folder / f"{sheet.headline.index_id}.html", sheet.html.encode())
        headlines[sheet.headline.index_id] = sheet.headline
    return headlines


def _write_overview(pipeline: Pipeline, folder: Path, headlines: Mapping[str, Headline], now: dt.datetime) -> None:
    ordered = [headlines[index_id] for index_id in sorted(headlines)]
    with pipeline.warehouse.reading() as reader:
        generated = reader.is_generated()
    write_atomically(folder / OVERVIEW, overview(ordered, now, generated=generated).encode())
    if folder == _folder_of(pipeline):
        write_atomically(folder / _HEADLINES, json.dumps([asdict(headline) for headline in ordered]).encode())


def _stored_headlines(folder: Path) -> dict[str, Headline]:
    try:
        return {fields["index_id"]: Headline(**fields) for fields in json.loads((folder / _HEADLINES).read_bytes())}
    except (FileNotFoundError, ValueError, TypeError):
        # The file only saves work. Without it, every factsheet is written again.
        return {}
