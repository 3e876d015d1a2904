"""The inputs that each step of an index reads, gathered from what its rules declare."""

from collections.abc import Iterator

from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.need import EVERY_EVENT, Need

WEIGHTING_PLACES = ("weighting", "caps", "bounds")
"""The tables of a rulebook whose formulas are calculated on the determination date."""

_DISRUPTIONS = Need("disruptions.action", ahead=True)
_RENAMING = Need("corporate_actions.other_security_id", reach="renaming")
# Every index reads these, to price a security and to apply a committee's overrides.
_EVERY_INDEX = (
    Need("securities.currency", rule="levels", ahead=True, reach="first_row"),
    Need("prices.close", rule="levels", reach="adjusted_closes"),
    Need("fx.rate", reach="adjusted_closes"),
    Need("corporate_actions.kind", reach="adjusted_closes"),
    _RENAMING,
    Need("overrides.price", ahead=True, reach="exit_price"),
    Need("overrides.action", reach="kept_exit"),
    _DISRUPTIONS,
)
_COMPOSITIONS = Need("compositions.index_shares", rule="composition (or weight)")


def needs_of(rulebook: Rulebook, step: str) -> list[Need]:
    """Returns the inputs that a step reads, under the rules from the base date and under each amendment."""
    return [need for _, rules in rulebook.eras for need in _NEEDS_BY_STEP[step](rules)]


def tables_read(rulebook: Rulebook, step: str) -> list[str]:
    """Returns the names of the input tables that a step depends on."""
    return list(dict.fromkeys(need.table for need in needs_of(rulebook, step)))


def columns_needed(rulebook: Rulebook) -> dict[str, list[str]]:
    """Returns each input column that an index cannot do without, with the rules that need the column."""
    needs = [need for step in _NEEDS_BY_STEP for need in needs_of(rulebook, step)]
    rules_by_column: dict[str, list[str]] = {}
    for column, rule in sorted({(need.column, need.rule) for need in needs if need.rule}):
        rules_by_column.setdefault(column, []).append(rule)
    return rules_by_column


def _calendar_needs(rules: Rulebook) -> Iterator[Need]:
    yield _DISRUPTIONS
    if rules.composition == "supplied":
        yield _COMPOSITIONS


def _market_needs(rules: Rulebook) -> Iterator[Need]:
    """Yields the inputs that it takes to price securities and to apply their corporate actions."""
    yield from _EVERY_INDEX
    yield from rules.treatment.needs()
    if rules.backtest.exit_at_first_close and rules.live_date and rules.base_date < rules.live_date:
        yield Need("prices.close", reach="first_close_off_exchange")


def _formula_needs(rules: Rulebook, *places: str) -> Iterator[Need]:
    """Yields the inputs of the formulas whose place in the rulebook starts with one of `places`."""
    for place, term in rules.terms.items():
        if place.startswith(places):
            yield from term.needs_for(place.rpartition(".")[0])


def _weights_needs(rules: Rulebook) -> Iterator[Need]:
    """Yields the inputs of the `weights` step."""
    yield from _market_needs(rules)
    if rules.composition == "supplied":
        yield _COMPOSITIONS
        return
    yield from rules.weighting.needs()
    yield from _formula_needs(rules, *WEIGHTING_PLACES)
    for name, cap in rules.caps.items():
        yield from cap.needs(name)
    if rules.share_updates:
        yield from rules.share_updates.needs()
    if rules.backtest.first_float_serves and rules.live_date:
        yield Need("shares.free_float", reach="first_float")
    # The weights depend on eligibility if a formula compares securities, if members can change between reviews, or if a
    # merger's target adds its shares, which it does if the review would have selected it.
    if weighs_across_securities(rules) or rules.changes_between_reviews or rules.counted_market_cap:
        yield from _eligibility_needs(rules)


def weighs_across_securities(rules: Rulebook) -> bool:
    """Says whether a member's weight depends, through a formula, on which other securities are eligible."""
    return any(term.looks_across for place, term in rules.terms.items() if place.startswith(WEIGHTING_PLACES))


def _eligibility_needs(rules: Rulebook) -> Iterator[Need]:
    """Yields the inputs of the screens, the ranking and fast entry."""
    yield from rules.selection.needs()
    places = ["screens", "fast_entry"]
    if rules.selection.ranks:
        places.append("selection")
    yield from _formula_needs(rules, *places)
    if rules.changes_between_reviews:
        yield from (Need("prices.close", beyond_members=True), Need(EVERY_EVENT))


def _universe_needs(rules: Rulebook) -> Iterator[Need]:
    # A security that cannot be weighted is not eligible, so the universe reads all that the weights do.
    yield from _weights_needs(rules)
    if rules.composition == "reviews":
        yield from _eligibility_needs(rules)


def _levels_needs(rules: Rulebook) -> Iterator[Need]:
    if rules.changes_between_reviews:
        yield from _universe_needs(rules)
    else:
        yield from _market_needs(rules)
    # The data checks and the weekly share updates read share counts.
    yield Need("shares.shares_outstanding")
    if "net" in rules.variants:
        yield from (
            Need("securities.country", rule="the net variant"),
            Need("withholding_tax.rate", rule="the net variant"),
        )
    yield from _formula_needs(rules, "segments")
    for table in rules.segment_tables:
        for name, cap in table.caps.items():
            yield from cap.needs(name)
    if rules.extra_currencies:
        yield Need("fx.rate", rule="extra_currencies")


_NEEDS_BY_STEP = {
    "calendar": _calendar_needs,
    "universe": _universe_needs,
    "weights": _weights_needs,
    "levels": _levels_needs,
}
