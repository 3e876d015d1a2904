"""The ids that flags had in homes of formats 2 to 6.

An id was then a hash of the flag's sentence. Those ids are still in stored acceptances and in users' own files, which
we cannot rewrite. So each flag also answers to its former id, which is worked out from the sentences below. Nobody is
shown them, and they must never be edited. A new finding needs none.
"""

import hashlib
from collections.abc import Mapping

from index_pipelines.indices.findings import Finding

_SENTENCES = {
    Finding.PRICE_SCALE: (
        "The close goes from {before:.10g} on {since} to {close:.10g}, a factor of about 100. Check whether one of "
        "them is in pence or cents, and the security's currency."
    ),
    Finding.SPLIT_WITHOUT_MOVE: (
        "The close goes from {before:.10g} on {since} to {close:.10g}, which does not show the "
        "{new:.6g}-for-{old:.6g} split. Check whether the closes are already adjusted for it, and check its ex-date."
    ),
    Finding.SPLIT_INVERTED: (
        "The close goes from {before:.10g} on {since} to {close:.10g}, the opposite of the {new:.6g}-for-{old:.6g} "
        "split. Check whether its ratio is inverted: old_shares become new_shares."
    ),
    Finding.MOVE_WITHOUT_EVENT: (
        "The close goes from {before:.10g} on {since} to {close:.10g}, a factor of {factor:.3g} that no event "
        "explains. Check for a missing split, consolidation or spin-off, or a wrong close."
    ),
    Finding.CLOSE_MISSING: (
        "No close for {days} days, since {since}. Check for missing prices, or load its suspension or delisting."
    ),
    Finding.CLOSE_STUCK: (
        "The close has not moved for {days} days, though it did before. Check whether the feed is stuck."
    ),
    Finding.IDENTIFIER_RETURNS: (
        "It left on {left}, and has a close again after its last of {last}. Check whether the id now names another "
        "company."
    ),
    Finding.SAME_DAY_TWINS: (
        "The events {events} have the same terms, and each applies. Check them. To cancel one, load its row again, "
        "with its event_id, and status = cancelled."
    ),
    Finding.NEAR_TWINS: (
        "The events {first} (ex {first_date}) and {second} (ex {second_date}) are near twins, and each applies. Check"
        " whether one ex-date was moved. To cancel one, load its row again, with its event_id, and status = "
        "cancelled."
    ),
    Finding.DIVIDEND_JUMP: (
        "The event {event} pays {amount:.10g} on a close of {before:.10g}, against {usual:.4g} before. Check its unit"
        " and its currency."
    ),
    Finding.DIVIDEND_NOT_IN_CLOSE: (
        "The event {event} pays {amount:.10g} on a close of {before:.10g}, and the close goes to {close:.10g}. Check "
        "its unit and its currency."
    ),
    Finding.DIVIDEND_REPLACED: (
        "The dividend {event} of {new:.10g} replaces one of {old:.10g} from another file, as they have no event_id. "
        "If both are paid, load the earlier one again with an event_id of its own."
    ),
    Finding.UNKNOWN_SECURITY: (
        "The event {event} is of a security that is not in securities, so its events are ignored. Check the id."
    ),
    Finding.MISSPELT_SECURITY: (
        "The event {event} is of a security that is not in securities, so its events are ignored. Check the id. Did "
        "you mean '{similar}'?"
    ),
    Finding.SHARE_COUNT_JUMP: (
        "The count goes from {before:,.0f}, as of {since} and after any splits, to {count:,.0f}, with no event. Check"
        " its unit, and for a missing split or merger."
    ),
    Finding.FX_FLIPPED: (
        "{base}/{quote} goes from {before:.6g} to {rate:.6g}. Check whether it is inverted: the rate is {quote} for "
        "one {base}."
    ),
    Finding.FX_OUT_OF_RANGE: (
        "{base}/{quote} is {rate:.6g}, far from its usual range. Check whether it is inverted: the rate is {quote} "
        "for one {base}."
    ),
    Finding.FX_STUCK: (
        "{base}/{quote} has not moved for {days} days, though it did before. Check whether the feed is stuck."
    ),
    Finding.FX_STOPPED: (
        "No {base}/{quote} rate for {days} days, since {since}. Check that the rates are being loaded."
    ),
    Finding.PRICES_ON_CLOSED_DAY: (
        "{count:,} of {members:,} members have a new close, and {calendar} has no session, so the day has no level. "
        "If the market was open, load an open_market row into disruptions."
    ),
    Finding.RATE_MISSING: (
        "No {name} rate of {wanted}; carried that of {carried}. Load it, or allow for holidays with checks.carry_days."
    ),
    Finding.FX_MISSING: (
        "No {name} rate of {wanted}; carried that of {carried}. Load it, or allow for holidays with checks.carry_days."
    ),
    Finding.FORWARD_MISSING: (
        "No {name} forward of {wanted}; carried that of {carried}. Load it, or allow for holidays with "
        "checks.carry_days."
    ),
    Finding.RATE_JUMP: "The rate goes from {before:.3%} to {after:.3%} on {on}. Check its unit.",
    Finding.SERIES_JUMP: "{series} goes from {before:.10g} to {after:.10g} on {on}. Check both.",
    Finding.SERIES_GAP: "{series} has no level between {last} and {next}. Load what is missing.",
}


def former_flag_id(security_id: str | None, finding: Finding, facts: Mapping[str, object]) -> str | None:
    """Gives the id that earlier releases gave a flag, or None if they did not know its finding."""
    if finding not in _SENTENCES:
        return None
    sentence = _SENTENCES[finding].format_map(facts)
    return hashlib.sha256(f"{security_id or ''} {finding.kind} {sentence}".encode()).hexdigest()[:8]
