"""Checks that span several tables of a rulebook: its formulas, and the rules that cannot work together."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.formulas.syntax import KEYWORDS, NAME, FormulaError
from index_pipelines.rulebook.measures import LISTS, MEASURES
from index_pipelines.rulebook.weighting import METHODS, OPTIMISED

if TYPE_CHECKING:
    from index_pipelines.rulebook.model import Rulebook

MOST_MEASURES = 100


def terms_of(rules: Rulebook) -> dict[str, Term]:
    """Checks every formula of a rulebook, and returns those that a rule uses, by place, such as `caps.stock.limit`.

    A mistake raises a `ValueError` whose message starts with the place.
    """
    _check_named_measures(rules)
    terms = {}
    for place, build_term in _term_builders(rules):
        term = _build_term(place, build_term)
        if not term:
            continue
        terms[place] = term
        if "chosen" in term.uses and place.startswith(("screens", "selection", "fast_entry")):
            raise ValueError(
                f'{place}: nobody is chosen yet when this rule applies. among="chosen" is for the weighting, caps '
                "and bounds, so delete it here."
            )
        if not rules.syndicates:
            for name in term.uses & {"lloyds_premium", "syndicate_premium"}:
                raise ValueError(f"{place}: {name} needs a [syndicates] table. Add one.")
    return terms


def _check_named_measures(rules: Rulebook) -> None:
    """Checks the name and the formula of each entry of `[measures]`, even of one that no rule uses."""
    if len(rules.measures) > MOST_MEASURES:
        raise ValueError(
            f"measures: there are {len(rules.measures)}, and {MOST_MEASURES} are allowed. Delete or combine some."
        )
    for name in rules.measures:
        if not re.fullmatch(NAME, name):
            raise ValueError(f"measures: '{name}' cannot be a name: use letters, digits and _, with no digit first.")
        if name in (*KEYWORDS, *MEASURES, *METHODS):
            raise ValueError(f"measures: '{name}' cannot be a name: it has a meaning already. Choose another.")
        _build_term(f"measures.{name}", partial(rules.formulas.named, name, None))


def _term_builders(rules: Rulebook) -> Iterator[tuple[str, Callable[[], Term]]]:
    """Yields each place where a rule has a formula, with a function that checks the formula and returns its term."""
    numeric_term = partial(rules.formulas.typed, expected_type="number")
    weighting = rules.weighting
    for name, screen in rules.all_screens.items():
        yield f"screens.{name}.{'measure' if screen.measure else 'rule'}", partial(screen.term, rules.formulas)
    yield "selection.rank_by", partial(numeric_term, rules.selection.rank_by, window=rules.selection.window)
    if weighting.factor:
        yield "weighting.factor", partial(numeric_term, weighting.factor)
    if weighting.measure:
        yield "weighting.by", partial(numeric_term, weighting.measure, window=weighting.window)
    for name, cap in rules.caps.items():
        for side, formula in (("limit", cap.limit), ("floor", cap.floor)):
            if isinstance(formula, str):
                yield f"caps.{name}.{side}", partial(numeric_term, formula)
    for name, bound in rules.bounds.items():
        yield f"bounds.{name}.measure", partial(numeric_term, bound.measure)
    if rules.fast_entry:
        yield "fast_entry.rule", partial(rules.formulas.typed, rules.fast_entry.rule, "flag")
    for table in rules.segment_tables:
        for placeholder in table.placeholders:
            yield table.place(placeholder), partial(_placeholder_term, rules, placeholder)
        if table.rule:
            yield table.place("rule"), partial(rules.formulas.typed, table.rule, "flag")
        if table.weight_by not in (None, "equal"):
            yield table.place("weight_by"), partial(numeric_term, table.weight_by)


def _placeholder_term(rules: Rulebook, name: str) -> Term:
    """Returns the term of a placeholder in a segment's id, which must give each security one text."""
    term = rules.formulas.term(name, None, "text")
    if term.type != "text":
        raise ValueError(f'{name} is not text. Name a measure that turns it into words, such as where(..., "a", "b").')
    if lists := sorted(term.uses & set(LISTS)) if term.op == "measure" or term.parts[0].op == "measure" else []:
        raise ValueError(f"{lists[0]} has several values for one security. Test one of them in the table's rule.")
    return term


def _build_term(place: str, build_term: Callable[[], Term | None]) -> Term | None:
    """Calls `build_term`, and starts the message of any error with the place of the mistake in the rulebook."""
    try:
        return build_term()
    except ValueError as error:
        if isinstance(error, FormulaError) and error.measure:
            place = f"measures.{error.measure}"
        # A single unknown word in `weighting.by` may be a misspelt method, such as "equall".
        if place == "weighting.by" and isinstance(error, FormulaError) and re.fullmatch(NAME, error.text):
            hint = suggestion(error.text, METHODS)
            if hint.startswith("Did"):
                raise ValueError(f"{place}: '{error.text}' is not a measure or a method. {hint}") from None
        raise ValueError(f"{place}: {error}") from None


def conflicts_in(rules: Rulebook) -> Iterator[str]:
    """Yields an error message for each combination of rules in a rulebook that cannot work together."""
    if len(set(rules.currencies)) < len(rules.currencies):
        yield "extra_currencies repeats a currency, or has the index currency. Give each once."
    if rules.share_updates and not (rules.weighting.holds_market_shares and rules.composition == "reviews"):
        yield (
            "share_updates needs reviews that weight by market_cap or float_market_cap, with shares fixed at "
            'determination. If it is inherited, write remove = ["share_updates"] at the top.'
        )
    if rules.composition == "reviews" and "schedule" not in rules.model_fields_set:
        yield (
            'no rule chooses the members. Add a [schedule] table, or composition = "supplied" '
            "to read them from the compositions table."
        )
    if rules.composition == "supplied" and (rules.parent or rules.changes_between_reviews):
        yield (
            "a supplied composition takes no parent, replacement, fast entry or trigger. "
            "Delete parent, selection.replace_leavers, [fast_entry] and each cap's trigger."
        )
    if not rules.parent:
        for place in _rules_that_need_a_parent(rules):
            yield f'{place} needs a parent. Write parent = "ID" at the top.'
    ids = [rules.id, *(table.id for table in rules.segment_tables)]
    for repeated in {name for name in ids if ids.count(name) > 1}:
        yield f"segments: '{repeated}' is the id of two tables, or of the index itself. Give each its own."
    yield from _optimiser_conflicts(rules)
    yield from _fast_entry_conflicts(rules)


def _rules_that_need_a_parent(rules: Rulebook) -> list[str]:
    """Lists the rules that compare the index with its parent."""
    places = [f"caps.{name}.band" for name, cap in rules.caps.items() if cap.band]
    places += [f"bounds.{name}" for name, bound in rules.bounds.items() if bound.against == "parent"]
    if rules.weighting.by == "minimum_tracking_error":
        places.append(rules.weighting.by)
    return places


def _optimiser_conflicts(rules: Rulebook) -> Iterator[str]:
    """Yields an error message for each bound, cap or relaxation that does not suit the weighting method."""
    weighting = rules.weighting
    is_optimised = weighting.by in OPTIMISED
    if rules.bounds and not is_optimised:
        yield f"bounds are the optimiser's constraints. Set weighting.by to {' or '.join(OPTIMISED)}, or delete them."
    for name, cap in rules.caps.items():
        if is_optimised and not cap.is_plain and cap.method != "concentration":
            yield (
                f"caps.{name}: this cap needs weights before capping, and the optimiser has none. "
                "Use concentration, or pro_rata without spare_largest."
            )
    relaxable = [f"caps.{name}" for name, cap in rules.caps.items() if cap.is_plain]
    relaxable += [f"bounds.{name}" for name in rules.bounds]
    if weighting.max_turnover:
        relaxable.append("max_turnover")
    for step in weighting.relax:
        if step.rule not in relaxable:
            hint = suggestion(step.rule, relaxable)
            yield f"weighting.relax: '{step.rule}' is no constraint that can be relaxed. {hint}"


def _fast_entry_conflicts(rules: Rulebook) -> Iterator[str]:
    """Yields an error message for each way in which `[fast_entry]` does not suit the screens or the weighting."""
    if not rules.fast_entry:
        return
    for name in set(rules.fast_entry.waive) - set(rules.all_screens):
        yield f"fast_entry.waive: '{name}' is not a screen. {suggestion(name, rules.all_screens)}"
    if not rules.weighting.measure and rules.weighting.by != "equal":
        yield (
            f"fast_entry: {rules.weighting.by} gives no weight to one security alone, so it cannot weight a fast "
            "entrant. Delete [fast_entry], or change weighting.by."
        )
