"""Works out what an act would change, by doing it on a copy of the home and running the indices there.

The copy is first brought up to date without the act, so that the effect of a recent load is not counted as the act's.
The copy is run by the same code as the home, holds and correction policy included, so the effect is what the home
itself would publish.
"""

import datetime as dt
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.publish import client_files
from index_pipelines.rulebook.edits import changed_fields
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import close
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import due_indices
from index_pipelines.runner.work import Executor, Result, WorkItem
from index_pipelines.store.actor import Actor
from index_pipelines.store.home import Home
from index_pipelines.store.queries import differences
from index_pipelines.store.queries.record import stored_failures, stored_holds
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import registered, with_sources
from index_pipelines.store.snapshots import copy_warehouse
from index_pipelines.team.acts import Request

_MOST_LEVELS_SHOWN = 30
# A trial on a copy takes as much memory as a real run, so only one is made at a time.
_ONE_AT_A_TIME = threading.Lock()


class LevelChange(BaseModel):
    """One level before and after. `old_level` is null for a new day, and `new_level` for a day that is taken off."""

    date: dt.date
    variant: str
    currency: str
    old_level: float | None
    new_level: float | None
    basis_points: float | None
    """The change from the old level or, for a new day, the move from the close before."""
    needs_approval: bool
    """Whether the correction policy would keep the new level back until someone approves it."""


class MemberChange(BaseModel):
    """The securities that come in and go out, at a close or at a review."""

    where: str
    joiners: list[str]
    leavers: list[str]


class IndexEffect(BaseModel):
    """What an act would do to one index."""

    index_id: str
    decimals: int = 2
    """The decimal places to which the index is published."""
    level_count: int
    levels: list[LevelChange]
    """The levels that change most, in date order."""
    segment_count: int
    """The number of segments whose levels change."""
    members: list[MemberChange]
    rules: list[str]
    problems: list[str]
    """What would hold or stop the index afterwards."""


class Effect(BaseModel):
    """What an act would change. `indices` leaves out the indices that stay as they are."""

    message: str
    rows: str = ""
    """The rows of decisions that a file would add, as CSV."""
    decides_on: str = ""
    """Identifies the flags or the correction that the act would decide on."""
    indices: list[IndexEffect]


def effect_of(home: Home, request: Request) -> Effect:
    """Tries an act out, and raises whatever error the act itself would. The home is not changed."""
    with _ONE_AT_A_TIME, _copy_of(home) as trial:
        old_rules = _rulebooks_affected(trial, request)
        _run_what_is_due(trial, list(old_rules))
        with trial.warehouse.reading() as reader:
            before = reader.last_commit()
            old_problems = _problems(reader)
            decides_on = request.decides_on(reader)
        message = request.perform(trial)
        with trial.warehouse.reading() as reader:
            rows = differences.new_decisions(reader, before) if request.comes_from_a_file else ""
        new_rules = _rulebooks_affected(trial, request)
        _run_what_is_due(trial, list(new_rules))
        with trial.warehouse.reading() as reader:
            problems = _problems(reader)
            changed_ids = differences.indices_changed(reader, before)
            changed_ids |= {name for name in new_rules if new_rules[name] != old_rules.get(name)}
            changed_ids |= {name for name in new_rules if problems.get(name) != old_problems.get(name)}
            effects = [
                _effect_on(reader, before, old_rules.get(name), new_rules[name], problems.get(name, []))
                for name in new_rules
                if name in changed_ids
            ]
    return Effect(message=message, rows=rows, decides_on=decides_on, indices=effects)


@contextmanager
def _copy_of(home: Home) -> Iterator[Home]:
    """Yields a home with the same data and rules. It has no settings, so an act needs no second person there."""
    with tempfile.TemporaryDirectory(prefix=".trial-", dir=home.path) as folder:
        trial = Home.at(folder).used_by(Actor(home.actor.via, home.actor.user))
        if home.warehouse.path.exists():
            trial.warehouse.path.parent.mkdir()
            copy_warehouse(home.used_by(Actor()).warehouse, trial.warehouse.path)
        for source in filter(Path.exists, (home.rulebooks, home.layouts)):
            shutil.copytree(source, trial.path / source.name, dirs_exist_ok=True)
        trial.uploads.symlink_to(home.uploads)
        try:
            yield trial
        except IndexPipelinesError as error:
            error.args = (str(error).replace(str(trial.path), str(home.path)),)
            raise


def _rulebooks_affected(home: Home, request: Request) -> dict[str, IndexRules]:
    """Returns the rulebooks of the indices that an act can change, and of those that they are calculated from."""
    affected: dict[str, IndexRules] = {}
    for rulebook in registered(home).values():
        # An index whose source is gone cannot run, with or without the act.
        with suppress(IndexPipelinesError):
            sources = with_sources(home, [rulebook])
            if request.index_concerned is None or request.index_concerned in sources:
                affected |= sources
    return affected


class _WithoutClientFiles(Executor):
    def work(self, pipeline: Pipeline, items: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
        return super().work(pipeline, [item for item in items if item.step != client_files.STEP])


def _run_what_is_due(home: Home, index_ids: Sequence[str]) -> None:
    pipeline = Pipeline(home)
    ends = due_indices(pipeline, index_ids, dt.datetime.now(dt.UTC))
    for _ in close(pipeline, _WithoutClientFiles(), ends, "trial"):
        pass


def _problems(reader: Reader) -> dict[str, list[str]]:
    """Describes each index's first holds, or else its failure."""
    failures = {name: [f"The run fails: {failure.detail}"] for name, failure in stored_failures(reader).items()}
    return failures | {name: [f"Held: {hold}" for hold in holds[:10]] for name, holds in stored_holds(reader).items()}


def _effect_on(
    reader: Reader, before: dt.datetime, old: IndexRules | None, new: IndexRules, problems: list[str]
) -> IndexEffect:
    count, rows = differences.changed_levels(reader, new.id, before, _MOST_LEVELS_SHOWN)
    return IndexEffect(
        index_id=new.id,
        decimals=new.decimals_shown,
        level_count=count,
        levels=[LevelChange(**dict(zip(LevelChange.model_fields, row, strict=True))) for row in rows],
        segment_count=differences.changed_segment_count(reader, new.id, before),
        members=[
            MemberChange(where=where, joiners=joiners, leavers=leavers)
            for where, joiners, leavers in differences.changed_members(reader, new.id, before)
        ],
        rules=_rule_changes(old, new),
        problems=problems,
    )


def _rule_changes(old: IndexRules | None, new: IndexRules) -> list[str]:
    if old is None:
        return ["The index is new."]
    changes = changed_fields(old, new)
    for verb, these, others in (("Added", new, old), ("Taken out", old, new)):
        changes += [
            f"{verb}: the amendment {amendment.model_dump_json(exclude_defaults=True)}"
            for amendment in these.dated_changes
            if amendment not in others.dated_changes
        ]
    return changes
