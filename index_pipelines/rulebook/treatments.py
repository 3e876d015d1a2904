"""How an index handles each corporate action: six presets, any setting of which a rulebook may change."""

from typing import Any, Literal

from pydantic import Field, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Count, Section

_COMMON_SETTINGS: dict[str, Any] = {
    "ordinary_dividend": "close",
    "special_dividend": "divisor",
    "split": "keep_value",
    "rights": "divisor",
    "buyback": "nothing",
    "spin_off": "divisor",
    "merger": "target_leaves",
    "bankruptcy_without_close": "zero",
}

PRESETS: dict[str, dict[str, Any]] = {
    "ice": _COMMON_SETTINGS | {"ordinary_dividend": "divisor", "merger": "acquirer_gains_shares"},
    "kbw": _COMMON_SETTINGS | {"bankruptcy_without_close": "last_close"},
    "morningstar-cap": _COMMON_SETTINGS
    | {"rights": "subscribe", "child_joins": "always", "merger": "acquirer_gains_shares"},
    "morningstar-non-cap": _COMMON_SETTINGS | {"rights": "keep_value", "spin_off": "keep_value"},
    "rbis": _COMMON_SETTINGS
    | dict.fromkeys(["ordinary_dividend", "special_dividend", "rights", "buyback", "spin_off"], "keep_value")
    | {
        "child_joins": "if_eligible",
        "merger": "acquirer_gains_shares_and_cash",
        "new_name_joins": True,
        "bankruptcy_notice_days": 1,
        "suspension_days": 11,
        "late_dividends": "pay_date",
    },
    "price-weighted": _COMMON_SETTINGS | {"split": "divisor"},
}


_ABSORBED = "The price is adjusted, the index shares stay, and the divisor absorbs the difference."
_VALUE_KEPT = "The price is adjusted, and the index shares change so that the holding keeps its value."
_CHOICES_IN_WORDS = {
    "divisor": _ABSORBED,
    "keep_value": _VALUE_KEPT,
    "close": "The cash is reinvested in the whole index at that day's close.",
    "subscribe": "The index takes up the new shares, and the divisor absorbs their cost.",
    "nothing": "Nothing is adjusted.",
    "target_leaves": "The target leaves, and the acquirer's index shares stay as they are.",
    "acquirer_gains_shares": "The target leaves, and an acquirer that is a member gains the shares that it pays with.",
    "acquirer_gains_shares_and_cash": "The target leaves, and an acquirer that is a member gains its whole value.",
    "zero": "A bankrupt member with no close on its last day leaves at zero.",
    "last_close": "A bankrupt member with no close on its last day leaves at its last close.",
}
SETTINGS_IN_WORDS = tuple(_COMMON_SETTINGS)
"""The settings that `Treatment.in_words` can describe."""


class Treatment(Section):
    """How the index handles corporate actions. `treatment = "ice"` is short for a table with only `preset`.

    Under `divisor`, the price is adjusted, the index shares stay, and the divisor absorbs the difference. Under
    `keep_value`, the index shares change inversely to the price. Under `close`, the price stays and the cash is
    reinvested at that day's close.
    """

    preset: str
    """The preset that fills every setting that the rulebook leaves out: `ice`, `kbw`, `morningstar-cap`,
    `morningstar-non-cap`, `rbis` or `price-weighted`.
    """
    ordinary_dividend: Literal["divisor", "close", "keep_value"]
    """How an ordinary dividend is reinvested in the gross and net variants.

    The price variant ignores ordinary dividends.
    """
    special_dividend: Literal["divisor", "close", "keep_value"]
    """How a special dividend or a capital return is reinvested, in every variant."""
    split: Literal["keep_value", "divisor"]
    """How a split, a consolidation, a bonus issue or a stock dividend is applied."""
    rights: Literal["divisor", "subscribe", "keep_value"]
    """How a rights issue is applied, if the new shares cost less than the market price.

    Under `subscribe`, the index takes up the new shares.
    """
    buyback: Literal["nothing", "keep_value"]
    """How a company's tender offer to all its shareholders is applied."""
    spin_off: Literal["divisor", "keep_value"]
    """How the index makes up for the value that leaves it in a spin-off: any cash, and the spun-off company unless that
    joins.
    """
    child_joins: Literal["never", "always", "if_eligible"] = "never"
    """Whether a spun-off company joins the index until the next review.

    Under `if_eligible`, the parent company also leaves if it is ineligible.
    """
    merger: Literal["target_leaves", "acquirer_gains_shares", "acquirer_gains_shares_and_cash"]
    """What happens when one member takes over another.

    The target always leaves. The acquirer can gain the shares that it pays with, and also the shares that its cash
    payment would buy.
    """
    new_name_joins: bool = False
    """Whether an acquirer that lists on or after the ex-date takes the target's place."""
    bankruptcy_notice_days: int = Field(default=0, ge=0, le=20)
    """The number of calculation days for which a bankrupt member stays after the day of filing."""
    bankruptcy_without_close: Literal["zero", "last_close"]
    """The price at which a bankrupt member leaves if it has no close on its last day in the index."""
    suspension_days: Count | None = None
    """A suspended member leaves after the close of this many days of suspension.

    Unset: it stays, and its last close is carried.
    """
    late_dividends: Literal["ex_date", "pay_date"] = "ex_date"
    """When a dividend applies if it is announced after its ex-date.

    Under `pay_date`, a stock or optional dividend applies on its pay date, and a cash dividend on the calculation day
    before.
    """

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        """Fills the settings that the rulebook leaves out from its preset."""
        given = {"preset": given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        preset = str(given.get("preset", ""))
        if preset not in PRESETS:
            raise ValueError(f"'{preset}' is not a preset. {suggestion(preset, PRESETS)}")
        return PRESETS[preset] | given

    @property
    def acquirer_gains(self) -> bool:
        """Says whether a member that takes over another member gains index shares for it."""
        return self.merger != "target_leaves"

    def in_words(self, setting: str) -> str:
        """Says to a client what one of the settings does."""
        return _CHOICES_IN_WORDS[getattr(self, setting)]

    def needs(self) -> list[Need]:
        """Returns the inputs that it takes to apply corporate actions under this treatment."""
        # Both needs look ahead: a review allows for coming exits, and a later close is enough to end a suspension.
        events = Need("corporate_actions.kind", ahead=True, reach="exit_price")
        return [events, Need("prices.close", sessions=self.suspension_days or 0, ahead=bool(self.suspension_days))]
