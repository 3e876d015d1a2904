"""The inputs that each step of an index reads, gathered from what its rules declare."""

from collections.abc import Iterator

from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.need import EVERY_EVENT, Need

WEIGHING = ("weighting", "caps", "bounds")
"""The places of the formulas that are read on the determination date."""

_DISRUPTIONS = Need("disruptions.action", ahead=True)
_RENAMING = Need("corporate_actions.other_security_id", reach="renaming")
# What it takes to price a security, and to hear a committee on it.
_EVERY_INDEX = (
    Need("securities.currency", "levels", ahead=True, reach="first_row"),
    Need("prices.close", "levels", reach="adjusted_closes"),
    Need("fx.rate", reach="adjusted_closes"),
    Need("corporate_actions.kind", reach="adjusted_closes"),
    _RENAMING,
    Need("overrides.price", ahead=True, reach="exit_price"),
    Need("overrides.action", reach="kept_exit"),
    _DISRUPTIONS,
)
_COMPOSITIONS = Need("compositions.index_shares", "composition (or weight)")


def needs_of(rulebook: Rulebook, step: str) -> list[Need]:
    """What a step reads, under the rules from the base date and under each amendment."""
    return [need for _, rules in rulebook.eras for need in _NEEDS[step](rules)]


def tables_read(rulebook: Rulebook, step: str) -> list[str]:
    """The input tables that a step depends on."""
    return list(dict.fromkeys(need.table for need in needs_of(rulebook, step)))


def columns_needed(rulebook: Rulebook) -> dict[str, list[str]]:
    """Each input column that an index cannot do without, with the rules that need it."""
    rules: dict[str, list[str]] = {}
    for column, rule in sorted({(n.column, n.rule) for step in _NEEDS for n in needs_of(rulebook, step) if n.rule}):
        rules.setdefault(column, []).append(rule)
    return rules


def _calendar(rules: Rulebook) -> Iterator[Need]:
    yield _DISRUPTIONS
    if rules.composition == "supplied":
        yield _COMPOSITIONS


def _market(rules: Rulebook) -> Iterator[Need]:
    yield from (*_EVERY_INDEX, *rules.treatment.needs())
    if rules.backtest.exit_at_first_close and rules.live_date and rules.base_date < rules.live_date:
        yield Need("prices.close", reach="first_close_off_exchange")


def _through(rules: Rulebook, *places: str) -> Iterator[Need]:
    """What the formulas at some places read."""
    for place, term in rules.terms.items():
        if place.startswith(places):
            yield from term.needs_for(place.rpartition(".")[0])


def _weights(rules: Rulebook) -> Iterator[Need]:
    yield from _market(rules)
    if rules.composition == "supplied":
        yield _COMPOSITIONS
        return
    yield from (*rules.weighting.needs(), *_through(rules, *WEIGHING))
    yield from (need for name, cap in rules.caps.items() for need in cap.needs(name))
    yield from rules.share_updates.needs() if rules.share_updates else ()
    if rules.backtest.first_float_serves and rules.live_date:
        yield Need("shares.free_float", reach="first_float")
    # A merger's target counts if the review would have selected it.
    if weighs_across_names(rules) or rules.changes_between_reviews or rules.counted_market_cap:
        yield from _eligibility(rules)


def weighs_across_names(rules: Rulebook) -> bool:
    """Whether the weights depend on who else is eligible."""
    return any(term.looks_across for place, term in rules.terms.items() if place.startswith(WEIGHING))


def _eligibility(rules: Rulebook) -> Iterator[Need]:
    yield from rules.selection.needs()
    yield from _through(rules, "screens", "fast_entry", *["selection"] * rules.selection.ranks)
    if rules.changes_between_reviews:
        yield from (Need("prices.close", beyond_members=True), Need(EVERY_EVENT))


def _universe(rules: Rulebook) -> Iterator[Need]:
    # A name that cannot be weighted is not eligible.
    yield from _weights(rules)
    if rules.composition == "reviews":
        yield from _eligibility(rules)


def _levels(rules: Rulebook) -> Iterator[Need]:
    yield from _universe(rules) if rules.changes_between_reviews else _market(rules)
    # For the data checks, and for weekly updates.
    yield Need("shares.shares_outstanding")
    if "net" in rules.variants:
        yield from (Need("securities.country", "the net variant"), Need("withholding_tax.rate", "the net variant"))
    if rules.extra_currencies:
        yield Need("fx.rate", "extra_currencies")


_NEEDS = {"calendar": _calendar, "universe": _universe, "weights": _weights, "levels": _levels}
