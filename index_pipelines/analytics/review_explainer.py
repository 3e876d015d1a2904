"""Works out how a security fares under each rule of a review, and which securities are close to a limit."""

from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import Candidates, format_number, mask_of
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

# A security is near the edge if it is within this fraction of a screen's limit,
_NEAR_LIMIT = 0.1
# or within this fraction of a rank that decides membership, but at least and at most these numbers of places.
_NEAR_RANK = 0.02
_FEWEST_PLACES = 2
_MOST_PLACES = 10


def rule_outcomes(
    universe: CandidateUniverse, ranking: Ranking | None, security: int, rank: int | None, selected: bool
) -> list[tuple[Any, ...]]:
    """Returns a row for each rule of a review: its name, its measure, the security's value, the limit and the outcome.

    Each screen is tested on the security even if an earlier screen has already rejected it.
    """
    snapshot = universe.snapshot
    selection = universe.rulebook.selection
    reconstitutes = universe.review.reconstitutes
    rows: list[tuple[Any, ...]] = []
    only_security = mask_of([security], len(universe.members))
    # `survivors` follows the real review from screen to screen.
    survivors = universe.before_the_screens(snapshot.known)
    parent = universe.rulebook.parent
    if parent:
        is_in_parent = bool(parent_members(universe.context)[security])
        rows.append(("parent", f"member of {parent}", is_in_parent, "equals true", _outcome(is_in_parent)))
    rows.append(_recent_close_row(universe, security))
    for name, screen in universe.rulebook.all_screens.items():
        term = term_of(universe.rulebook, name)
        # A screen that compares securities needs the others that are still in, as well as this one.
        needs_others = screen.best_of_issuer or term.looks_across
        trial = Candidates.among(only_security | survivors.remaining if needs_others else only_security)
        reading = FormulaEvaluator(universe.context, snapshot.day, trial.remaining.copy()).read(term, only_security)
        # For a rule such as `price > 5`, the value on the left tells the user more than true or false would.
        is_comparison = screen.rule and term.op in COMPARISONS
        shown_term = term.parts[0] if is_comparison else term
        value = reading.of(shown_term)[security]
        if shown_term.type == "flag" and not np.isnan(value):
            value = bool(value)
        limit = f"{term.op} {reading.shown(security, term.parts[1])}" if is_comparison else _describe_limit(screen)
        for candidates in (trial, survivors):
            apply_screens(candidates, {name: screen}, universe.context, reconstitutes, ExceptionLog())
        is_tested = subjects_of(screen, universe.members, reconstitutes)[security]
        outcome = _outcome(trial.remaining[security]) if is_tested else "not tested"
        measure = f"{shown_term.text} over {screen.window}" if screen.window else shown_term.text
        rows.append((name, measure, _as_python_value(value), limit, outcome))
    if ranking and selection.ranks:
        outcome = "not tested" if rank is None else _outcome(selected)
        limit = f"{selection.first_rank} to {selection.last_rank:g}"
        if selection.keep_members or selection.exit_rank or not reconstitutes:
            limit += ", members first"
        rows.append(("selection", f"rank by {selection.rank_by}", rank, limit, outcome))
    return rows


def _recent_close_row(universe: CandidateUniverse, security: int) -> tuple[Any, ...]:
    """Returns the row for the rule that a security needs a recent close, unless it is a suspended member."""
    earliest = universe.earliest_close
    last_close = universe.snapshot.close_date[security]
    is_suspended = universe.halted[security]
    value = str(last_close) if last_close > EARLIEST else None
    limit = f"from {earliest}, but it is suspended" if is_suspended else f"from {earliest}"
    return ("recent close", "last close", value, limit, _outcome(last_close >= earliest or is_suspended))


def near_the_edge(universe: CandidateUniverse, ranking: Ranking | None, rows: pd.DataFrame) -> list[tuple[int, str]]:
    """Returns the securities that are close to a screen's limit or to the last place, each with a text on how close.

    `rows` are the review's rows of the `universe` table, indexed by security.
    """
    rows = rows.reindex(universe.snapshot.market.securities.ids)
    selection = universe.rulebook.selection
    reconstitutes = universe.review.reconstitutes
    is_selected = rows["selected"].fillna(False).to_numpy(dtype=bool)
    failed_rule = rows["rule"].to_numpy()
    survivors = universe.before_the_screens(universe.snapshot.known)
    close_calls = []
    for name, screen in universe.rulebook.all_screens.items():
        # A limit matters only to a security that is selected, or that this very screen rejected.
        is_tested = subjects_of(screen, universe.members, reconstitutes)
        is_concerned = (is_selected | (failed_rule == screen_rule(name))) & is_tested
        for test in LIMITS:
            limit = getattr(screen, test)
            if not limit:
                continue
            evaluator = FormulaEvaluator(universe.context, universe.snapshot.day, survivors.remaining.copy())
            values: Floats = evaluator.read(term_of(universe.rulebook, name), is_concerned).values
            is_near = np.abs(values / limit - 1) <= _NEAR_LIMIT
            for security in positions(is_concerned & is_near):
                close_calls.append(
                    (security, f"{name}: {format_number(values[security])} against {_describe_limit(screen)}")
                )
        apply_screens(survivors, {name: screen}, universe.context, reconstitutes, ExceptionLog())
    if ranking and selection.count and (reconstitutes or selection.rebalance_adds == "vacancies"):
        rank: Ints = ranking.rank
        edges = {selection.last_rank, selection.entry_rank, selection.exit_rank, selection.first_rank - 1} - {None, 0}
        for edge in edges:
            assert edge is not None
            places = max(_FEWEST_PLACES, min(_NEAR_RANK * edge, _MOST_PLACES))
            # The boundary lies between the rank `edge` and the next.
            is_near = (rank > 0) & (np.abs(rank - edge - 0.5) <= places)
            for security in sorted(positions(is_near), key=rank.__getitem__):
                close_calls.append((security, f"{ranking.describe(security)}, against {edge:g}"))
    return close_calls


def _outcome(passes: Any) -> str:
    return "passes" if passes else "fails"


def _as_python_value(value: Any) -> Any:
    """Returns a measure's value as a plain Python value: None for a blank, and one text for a list of texts."""
    if isinstance(value, tuple):
        return ", ".join(value)
    if pd.isna(value):
        return None
    return value.item() if isinstance(value, np.generic) else value


def _describe_limit(screen: Screen) -> str:
    """Returns what a screen requires, in words such as `min 5 and max 10`."""
    if screen.rule:
        return "equals true"
    if screen.best_of_issuer:
        return "the highest of its issuer"
    descriptions = []
    for test in ("one_of", "none_of", "contains", "equals", *LIMITS):
        value = getattr(screen, test)
        if value is None:
            continue
        if isinstance(value, tuple):
            text = ", ".join(value)
        elif isinstance(value, float):
            text = format_number(value)
        else:
            text = str(value).lower()
        descriptions.append(f"{test.replace('_', ' ')} {text}")
    return " and ".join(descriptions)
