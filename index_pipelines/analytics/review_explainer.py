"""How securities stand against each rule of a review."""

from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import Candidates, figure, mask_of
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.measuring.parent import parent_members
from index_pipelines.indices.equity.review.screening import LIMITS, apply_screens, subjects_of, term_of
from index_pipelines.indices.equity.review.selection import Ranking
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.rejections import screen_rule
from index_pipelines.market.arrays import EARLIEST, Floats, Ints, positions
from index_pipelines.rulebook.formulas.functions import COMPARISONS
from index_pipelines.rulebook.screens import Screen

# Within this part of a limit, or of the last rank, a name is near the edge.
_NEAR_LIMIT, _NEAR_RANK = 0.1, 0.02


def rules_of(
    field: CandidateUniverse, ranking: Ranking | None, security: int, rank: int | None, selected: bool
) -> list[tuple[Any, ...]]:
    """Each rule, its measure, the security's value, the limit, and the outcome."""
    snapshot, selection = field.snapshot, field.rulebook.selection
    rows: list[tuple[Any, ...]] = []
    alone, running = mask_of([security], len(field.members)), field.before_the_screens(snapshot.known)
    if parent := field.rulebook.parent:
        is_in = bool(parent_members(field.context)[security])
        rows.append(("parent", f"member of {parent}", is_in, "equals true", _outcome(is_in)))
    earliest, last = field.earliest_close, snapshot.close_date[security]
    rows.append(
        (
            "recent close",
            "last close",
            str(last) if last > EARLIEST else None,
            f"from {earliest}" + ", but it is suspended" * bool(field.halted[security]),
            _outcome(last >= earliest or field.halted[security]),
        )
    )
    for name, screen in field.rulebook.all_screens.items():
        term = term_of(field.rulebook, name)
        trial = Candidates.among(alone | running.remaining if screen.best_of_issuer or term.looks_across else alone)
        reading = FormulaEvaluator(field.context, snapshot.day, trial.remaining.copy()).read(term, alone)
        # Of a comparison, what was compared says more than that it failed.
        shown = term.parts[0] if screen.rule and term.op in COMPARISONS else term
        value = reading.of(shown)[security]
        value = bool(value) if shown.type == "flag" and not np.isnan(value) else value
        limit = f"{term.op} {reading.shown(security, term.parts[1])}" if shown is not term else _limit(screen)
        for candidates in (trial, running):
            apply_screens(candidates, {name: screen}, field.context, field.review.reconstitutes, ExceptionLog())
        tested = subjects_of(screen, field.members, field.review.reconstitutes)[security]
        measure = shown.text + (f" over {screen.window}" if screen.window else "")
        rows.append(
            (
                name,
                measure,
                _plain(value),
                limit,
                _outcome(trial.remaining[security]) if tested else "not tested",
            )
        )
    if ranking and selection.ranks:
        outcome = "not tested" if rank is None else _outcome(selected)
        keeps = selection.keep_members or bool(selection.exit_rank) or not field.review.reconstitutes
        rows.append(
            (
                "selection",
                f"rank by {selection.rank_by}",
                rank,
                f"{selection.first_rank} to {selection.last_rank:g}{', members first' * keeps}",
                outcome,
            )
        )
    return rows


def near_the_edge(field: CandidateUniverse, ranking: Ranking | None, universe: pd.DataFrame) -> list[tuple[int, str]]:
    """The securities that are close to a limit or to the last place, each with how close."""
    rows, selection, near = universe.reindex(field.snapshot.market.securities.ids), field.rulebook.selection, []
    selected, failed = (
        rows["selected"].fillna(False).to_numpy(dtype=bool),
        rows["rule"].to_numpy(),
    )
    running = field.before_the_screens(field.snapshot.known)
    for name, screen in field.rulebook.all_screens.items():
        concerned = (selected | (failed == screen_rule(name))) & subjects_of(
            screen, field.members, field.review.reconstitutes
        )
        for test in (test for test in LIMITS if getattr(screen, test)):
            evaluator = FormulaEvaluator(field.context, field.snapshot.day, running.remaining.copy())
            values: Floats = evaluator.read(term_of(field.rulebook, name), concerned).values
            close = np.abs(values / getattr(screen, test) - 1) <= _NEAR_LIMIT
            near += [
                (at, f"{name}: {figure(values[at])} against {_limit(screen)}") for at in positions(concerned & close)
            ]
        apply_screens(running, {name: screen}, field.context, field.review.reconstitutes, ExceptionLog())
    if ranking and selection.count and (field.review.reconstitutes or selection.rebalance_adds == "vacancies"):
        rank: Ints = ranking.rank
        for edge in {selection.last_rank, selection.entry_rank, selection.exit_rank, selection.first_rank - 1} - {
            None,
            0,
        }:
            close = (rank > 0) & (np.abs(rank - (edge or 0) - 0.5) <= max(2, min(_NEAR_RANK * (edge or 0), 10)))
            near += [
                (at, f"{ranking.describe(at)}, against {edge:g}")
                for at in sorted(positions(close), key=rank.__getitem__)
            ]
    return near


def _outcome(passes: Any) -> str:
    return "passes" if passes else "fails"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return ", ".join(value)
    return None if pd.isna(value) else value.item() if isinstance(value, np.generic) else value


def _limit(screen: Screen) -> str:
    if screen.best_of_issuer or screen.rule:
        return "equals true" if screen.rule else "the highest of its issuer"
    tests = {test: getattr(screen, test) for test in ("one_of", "none_of", "contains", "equals", *LIMITS)}
    shown = {
        test: ", ".join(value)
        if isinstance(value, tuple)
        else figure(value)
        if isinstance(value, float)
        else str(value).lower()
        for test, value in tests.items()
        if value is not None
    }
    return " and ".join(f"{test.replace('_', ' ')} {value}" for test, value in shown.items())
