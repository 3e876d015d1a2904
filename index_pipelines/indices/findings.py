"""What the data checks can find, and how each finding is worded for an operator."""

from enum import StrEnum


class Finding(StrEnum):
    """The things that a data check can find.

    Each value is hashed into its flags' ids, which users' acceptances name, so a value must never change. The part
    before any full stop is the `kind` that the `exceptions` and `holds` tables show.
    """

    PRICE_SCALE = "price_scale"
    SPLIT_WITHOUT_MOVE = "split_without_move"
    SPLIT_INVERTED = "split_inverted"
    MOVE_WITHOUT_EVENT = "move_without_event"
    CLOSE_MISSING = "price_stale_for_days.missing"
    CLOSE_STUCK = "price_stale_for_days.stuck"
    IDENTIFIER_RETURNS = "identifier_returns"
    SAME_DAY_TWINS = "duplicate_event.same_day"
    NEAR_TWINS = "duplicate_event.near"
    DIVIDEND_JUMP = "dividend_scale.jump"
    DIVIDEND_NOT_IN_CLOSE = "dividend_scale.not_in_close"
    DIVIDEND_REPLACED = "dividend_replaced"
    UNKNOWN_SECURITY = "unknown_security"
    MISSPELT_SECURITY = "unknown_security.misspelt"
    SHARE_COUNT_JUMP = "share_count_jump"
    FX_FLIPPED = "fx_inverted.flipped"
    FX_OUT_OF_RANGE = "fx_inverted.out_of_range"
    FX_STUCK = "fx_stale_for_days.stuck"
    FX_STOPPED = "fx_stale_for_days.missing"
    PRICES_ON_CLOSED_DAY = "prices_on_closed_day"
    PRICE_CONTRADICTED = "contradicts_holdings.price"
    WEIGHT_CONTRADICTED = "contradicts_holdings.weight"
    DIVIDEND_MAYBE_IN_CLOSE = "dividend_maybe_in_close"
    THIN_HISTORY = "thin_history"
    RATE_MISSING = "rate_missing"
    FX_MISSING = "fx_missing"
    FORWARD_MISSING = "forward_missing"
    SETTLEMENT_MISSING = "settlement_missing"
    SETTLEMENT_JUMP = "settlement_jump"
    RATE_JUMP = "rate_jump"
    SERIES_JUMP = "series_jump"
    SERIES_GAP = "series_gap"

    @property
    def kind(self) -> str:
        return self.value.partition(".")[0]


# No id depends on these sentences, so they can be reworded freely. Each name in braces is one of the flag's facts.
WORDING = {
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
        "The security left on {left}, and has a close again after its last close of {last}. Check whether the id now "
        "names another company."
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
        "The event {event} names a security that is not in securities, so its events are ignored. Check the id."
    ),
    Finding.MISSPELT_SECURITY: (
        "The event {event} names a security that is not in securities, so its events are ignored. Check the id. Did "
        "you mean '{similar}'?"
    ),
    Finding.SHARE_COUNT_JUMP: (
        "The share count goes from {before:,.0f}, as of {since} and after any splits, to {count:,.0f}, with no event. "
        "Check its unit, and look for a missing split or merger."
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
    Finding.PRICE_CONTRADICTED: (
        "The close of {on} is {close:.10g}, and the fund's holdings imply {implied:.4g}. Check whether it is in pence "
        "(GBX) where securities says GBP, or is adjusted for a later split that is not loaded."
    ),
    Finding.WEIGHT_CONTRADICTED: (
        "At its close of {close:.10g} on {on}, it weighs {factor:.3g} times the {weight:.2%} that the fund's holdings "
        "state, against the other members. Check for closes in pence (GBX) where securities says GBP, or closes that "
        "are adjusted for a later split that is not loaded."
    ),
    Finding.DIVIDEND_MAYBE_IN_CLOSE: (
        "The closes do not show whether they are already adjusted for the dividend {event}, which would then count "
        "twice. Load them again with --adjusted-for nothing, splits or dividends."
    ),
    Finding.THIN_HISTORY: (
        "It lacks {missing} of the {sessions} closes from which its risk is estimated, so it looks calmer than it is. "
        "Load them, or keep such securities out with selection.min_coverage."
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
    Finding.SETTLEMENT_MISSING: (
        "No {name} settlement of {wanted}; carried that of {carried}. Load it, or override it with set_price."
    ),
    Finding.SETTLEMENT_JUMP: "{name} settles at {after:.10g} on {on}, after {before:.10g}. Check both settlements.",
    Finding.RATE_JUMP: (
        "The interest rate goes from {before:.3%} to {after:.3%} on {on}. Check that both are loaded as fractions, "
        "and not in percent."
    ),
    Finding.SERIES_JUMP: "{series} goes from {before:.10g} to {after:.10g} on {on}. Check both levels.",
    Finding.SERIES_GAP: "{series} has no level between {last} and {next}. Load the missing levels.",
}
