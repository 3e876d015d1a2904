"""Keeps the home's factsheets and their overview in step with what is published.

Each run and the `alerts` sensor call `refresh_reports`, and the `report` command calls `write_reports`. This module
decides which pages to write and where. `publish.reports` makes the pages.
"""

import datetime as dt
import json
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from subprocess import DEVNULL

from filelock import BaseFileLock, FileLock, Timeout

from index_pipelines.admin.alerts import STOPPED_STATES
from index_pipelines.admin.state import IndexState, State
from index_pipelines.admin.status import states_of
from index_pipelines.errors import InputError, suggestion
from index_pipelines.publish.branding import Branding, branding_of
from index_pipelines.publish.reports.factsheet import Factsheet, Headline, StateShown, factsheet, overview
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.levels import indices_with_levels
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.settings import publisher_of

# No index's id starts with an underscore or a dot, so these names cannot clash with a factsheet's.
OVERVIEW = "_overview.html"
_LOG = ".errors.txt"
_HEADLINES = ".headlines.json"
"""Each factsheet's line of the overview, so that a run of one index need not read all the others."""
# A factsheet takes about a fifth as long as its index's daily close run.
_MOST_WHILE_WAITING = 25


def refresh_reports(pipeline: Pipeline, states: Mapping[str, IndexState], now: dt.datetime) -> None:
    """Rewrites the overview, and the factsheet of each index in `states` whose levels or state have changed.

    A large number is left to a separate process, so that neither a run nor an alert waits for the pages.
    """
    index_ids = _indices_to_report(pipeline)
    if not index_ids:
        return
    folder = _folder_of(pipeline.home)
    with suppress(Timeout), _lock_of(folder).acquire(timeout=0):
        stale = _stale_factsheets(pipeline, index_ids, states)
        if len(stale) <= _MOST_WHILE_WAITING:
            without_state = [pipeline.rulebook(index_id) for index_id in stale if index_id not in states]
            given_states = {index_id: states[index_id] for index_id in stale if index_id in states}
            _update(pipeline, index_ids, given_states | states_of(pipeline, without_state, now), now)
            return
    # There are too many factsheets to wait for, or another process is writing some.
    with (folder / _LOG).open("ab") as log:
        command = [sys.executable, "-m", "index_pipelines", "report", "--changed", "--home", str(pipeline.home.path)]
        subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=log, start_new_session=True)


def write_reports(home: Home, index_id: str | None, output: Path | None, *, only_changed: bool = False) -> Path:
    """Writes one index's factsheet, or all factsheets with their overview, and returns the page to open."""
    is_file = output is not None and output.suffix.lower() in (".html", ".htm")
    if is_file and not index_id:
        raise InputError("--output names one file, so name one index too; or give a folder.")
    if output and only_changed:
        raise InputError("--changed is for the home's own reports. Leave out --output.")
    # The lock comes first, so that what is read cannot be older than what another process has written.
    with nullcontext() if output else _lock_of(_folder_of(home)):
        pipeline = Pipeline(home)
        now = dt.datetime.now(dt.UTC)
        reported_ids = _indices_to_report(pipeline)
        with pipeline.warehouse.reading() as reader:
            family_id = family_of(reader, index_id) if index_id else None
        if index_id and family_id:
            path = output if output and is_file else (output or _folder_of(home)) / f"{index_id}.html"
            return _write_for_segment(pipeline, family_id, index_id, path, now)
        if index_id and index_id not in reported_ids:
            raise InputError(
                f"no index '{index_id}' has levels in {home.path}. {suggestion(index_id, reported_ids)}".rstrip()
            )
        if not reported_ids:
            raise InputError(f"no index has levels in {home.path}. Run one first.")
        requested_ids = [index_id] if index_id else reported_ids
        states = states_of(pipeline, [pipeline.rulebook(name) for name in requested_ids], now)
        if output is None:
            chosen = set(_stale_factsheets(pipeline, reported_ids, states) if only_changed else states)
            _update(pipeline, reported_ids, {name: state for name, state in states.items() if name in chosen}, now)
        elif is_file:
            [sheet] = _factsheets(pipeline, states, now)
            output.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(output, sheet.html.encode())
            return output
        else:
            output.mkdir(parents=True, exist_ok=True)
            headlines = _write_factsheets(pipeline, output, states, now)
            if not index_id:
                _write_overview(pipeline, output, headlines, now)
    return (output or _folder_of(home)) / (f"{index_id}.html" if index_id else OVERVIEW)


def _write_for_segment(pipeline: Pipeline, family_id: str, segment_id: str, path: Path, now: dt.datetime) -> Path:
    """Writes a segment's factsheet, with its family's state. A family has too many for runs to keep them current."""
    rules = pipeline.rulebook(family_id)
    [state] = states_of(pipeline, [rules], now).values()
    inputs_at = cache(partial(Inputs, pipeline.warehouse))
    sheet = factsheet(
        pipeline.warehouse,
        inputs_at,
        segment_id,
        _state_for_clients(state),
        now,
        rules,
        branding_of(pipeline.home, rules),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, sheet.html.encode())
    return path


def _folder_of(home: Home) -> Path:
    return home.path / "reports"


def _lock_of(folder: Path) -> BaseFileLock:
    folder.mkdir(exist_ok=True)
    return FileLock(folder / ".lock")


def _stale_factsheets(pipeline: Pipeline, index_ids: Sequence[str], states: Mapping[str, IndexState]) -> list[str]:
    """Lists the indices that have no factsheet, and those in `states` whose factsheet is out of date."""
    folder = _folder_of(pipeline.home)
    headlines = _stored_headlines(folder)
    stale = []
    with pipeline.sharing(index_ids), pipeline.warehouse.reading() as reader:
        for index_id in index_ids:
            if index_id not in headlines or not (folder / f"{index_id}.html").exists():
                stale.append(index_id)
            elif index_id in states and (progress := reader.progress(index_id, "levels")):
                current = progress.recorded_at.isoformat(), _state_for_clients(states[index_id]).words
                if (headlines[index_id].calculated_at, headlines[index_id].state) != current:
                    stale.append(index_id)
    return stale


def _update(pipeline: Pipeline, index_ids: Sequence[str], states: Mapping[str, IndexState], now: dt.datetime) -> None:
    """Writes the factsheets of `states` in the home, and the overview of all `index_ids` if that changes."""
    folder = _folder_of(pipeline.home)
    stored = _stored_headlines(folder)
    headlines = {index_id: stored[index_id] for index_id in index_ids if index_id in stored}
    headlines |= _write_factsheets(pipeline, folder, states, now)
    if states or headlines != stored or not (folder / OVERVIEW).exists():
        _write_overview(pipeline, folder, headlines, now)
        write_atomically(folder / _HEADLINES, json.dumps([asdict(line) for line in headlines.values()]).encode())


def _indices_to_report(pipeline: Pipeline) -> list[str]:
    """Lists the registered indices that have a level."""
    registered = rulebooks_in(pipeline.home.rulebooks)
    with pipeline.warehouse.reading() as reader:
        return [index_id for index_id in indices_with_levels(reader) if index_id in registered]


def _state_for_clients(state: IndexState) -> StateShown:
    """Describes a state for clients. The reason for a failure is left out, as it can name the loaded files."""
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
            state = _state_for_clients(states[rulebook.id])
            yield factsheet(
                pipeline.warehouse, inputs_at, rulebook.id, state, now, rulebook, branding_of(pipeline.home, rulebook)
            )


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
    # One page has one notice, so the publisher's is used only if every index on it is the publisher's own.
    brandings = (
        {branding_of(pipeline.home, pipeline.rulebook(name)) for name in headlines}
        if publisher_of(pipeline.home)
        else set()
    )
    branding = brandings.pop() if len(brandings) == 1 else Branding()
    write_atomically(folder / OVERVIEW, overview(ordered, now, branding, generated=generated).encode())


def _stored_headlines(folder: Path) -> dict[str, Headline]:
    try:
        return {fields["index_id"]: Headline(**fields) for fields in json.loads((folder / _HEADLINES).read_bytes())}
    except (FileNotFoundError, ValueError, TypeError):
        # The file only saves work. Without it, every factsheet is written again.
        return {}
