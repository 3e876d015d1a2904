"""What the parts of a rulebook require of one another."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.formulas.syntax import KEYWORDS, NAME, FormulaError
from index_pipelines.rulebook.measures import MEASURES
from index_pipelines.rulebook.weighting import METHODS, OPTIMISED

if TYPE_CHECKING:
    from index_pipelines.rulebook.model import Rulebook

MOST_MEASURES = 100


def terms_of(rules: Rulebook) -> dict[str, Term]:
    """Each formula that a rule uses, by its place, such as `caps.stock.limit`. A mistake is a `ValueError`."""
    if len(rules.measures) > MOST_MEASURES:
        raise ValueError(f"measures: there are {len(rules.measures)}, and {MOST_MEASURES} are allowed.")
    for name in rules.measures:
        if not re.fullmatch(NAME, name) or name in (*KEYWORDS, *MEASURES, *METHODS):
            why = "it has a meaning already" if re.fullmatch(NAME, name) else "use letters, digits and _"
            raise ValueError(f"measures: '{name}' cannot be a name: {why}.")
        _checked(f"measures.{name}", partial(rules.formulas.named, name, None))
    terms = {}
    for place, make in _uses(rules):
        if term := _checked(place, make):
            terms[place] = term
            if "chosen" in term.uses and place.startswith(("screens", "selection", "fast_entry")):
                raise ValueError(
                    f'{place}: nobody is chosen yet. among="chosen" is for the weighting, caps and bounds.'
                )
            for name in term.uses & {"lloyds_premium", "syndicate_premium"} if not rules.syndicates else ():
                raise ValueError(f"{place}: {name} needs a [syndicates] table.")
    return terms


def _uses(rules: Rulebook) -> Iterator[tuple[str, Callable[[], Term]]]:
    number, weighting = partial(rules.formulas.typed, wanted="number"), rules.weighting
    for name, screen in rules.all_screens.items():
        yield f"screens.{name}.{'measure' if screen.measure else 'rule'}", partial(screen.term, rules.formulas)
    yield "selection.rank_by", partial(number, rules.selection.rank_by, window=rules.selection.window)
    if weighting.factor:
        yield "weighting.factor", partial(number, weighting.factor)
    if weighting.measure:
        yield "weighting.by", partial(number, weighting.measure, window=weighting.window)
    for name, cap in rules.caps.items():
        for side, formula in (("limit", cap.limit), ("floor", cap.floor)):
            if isinstance(formula, str):
                yield f"caps.{name}.{side}", partial(number, formula)
    for name, bound in rules.bounds.items():
        yield f"bounds.{name}.measure", partial(number, bound.measure)
    if rules.fast_entry:
        yield "fast_entry.rule", partial(rules.formulas.typed, rules.fast_entry.rule, "flag")


def _checked(place: str, make: Callable[[], Term | None]) -> Term | None:
    try:
        return make()
    except ValueError as error:
        if isinstance(error, FormulaError) and error.measure:
            place = f"measures.{error.measure}"
        word = error.text if place == "weighting.by" and isinstance(error, FormulaError) else ""
        if re.fullmatch(NAME, word) and (hint := suggestion(word, METHODS)).startswith("Did"):
            raise ValueError(f"{place}: '{word}' is not a measure or a method. {hint}") from None
        raise ValueError(f"{place}: {error}") from None


def conflicts_in(rules: Rulebook) -> Iterator[str]:
    """Why some of its rules cannot go together."""
    weighting, caps = rules.weighting, rules.caps
    optimised, triggered = weighting.by in OPTIMISED, any(cap.trigger for cap in caps.values())
    joins = [
        name
        for name, on in (("replace_leavers", rules.selection.replace_leavers), ("fast_entry", rules.fast_entry))
        if on
    ]
    if len(set(rules.currencies)) < len(rules.currencies):
        yield "extra_currencies repeats a name. Give each once."
    if rules.share_updates and not (weighting.holds_market_shares and rules.composition == "reviews"):
        yield (
            "share_updates needs reviews that weight by market_cap or float_market_cap, with shares fixed at "
            'determination. If it is inherited, write remove = ["share_updates"] at the top.'
        )
    if rules.composition == "reviews" and "schedule" not in rules.model_fields_set:
        yield (
            'no rule chooses the members. Add a [schedule] table, or composition = "supplied" '
            "to read them from the compositions table."
        )
    if rules.composition == "supplied" and (rules.parent or joins or triggered):
        yield "a supplied composition takes no parent, replacement, fast entry or trigger."
    against_parent = [f"caps.{name}.band" for name, cap in caps.items() if cap.band]
    against_parent += [f"bounds.{name}" for name, bound in rules.bounds.items() if bound.against == "parent"]
    for place in (
        [*against_parent, *[weighting.by] * (weighting.by == "minimum_tracking_error")] if not rules.parent else ()
    ):
        yield f'{place} needs a parent. Write parent = "ID" at the top.'
    if rules.bounds and not optimised:
        yield f"bounds are the optimiser's. Set weighting.by to {' or '.join(OPTIMISED)}."
    for name in (
        name for name, cap in caps.items() if optimised and not cap.is_plain and cap.method != "concentration"
    ):
        yield f"caps.{name}: it needs weights before capping, and the optimiser has none. Use concentration."
    relaxable = [f"caps.{name}" for name, cap in caps.items() if cap.is_plain] + [
        f"bounds.{name}" for name in rules.bounds
    ]
    relaxable += ["max_turnover"] * bool(weighting.max_turnover)
    for rule in (step.rule for step in weighting.relax if step.rule not in relaxable):
        yield f"weighting.relax: '{rule}' is no constraint that can give way. {suggestion(rule, relaxable)}"
    for name in set(rules.fast_entry.waive) - set(rules.all_screens) if rules.fast_entry else ():
        yield f"fast_entry.waive: '{name}' is not a screen. {suggestion(name, rules.all_screens)}"
    if rules.fast_entry and not weighting.measure and weighting.by != "equal":
        yield f"fast_entry: {weighting.by} gives no weight to one name alone. Drop one of them."
