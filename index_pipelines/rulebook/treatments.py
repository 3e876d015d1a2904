"""How an index takes each corporate action: six presets, any setting of which a rulebook may change."""

from typing import Any, Literal

from pydantic import Field, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Count, Section

_PLAIN: dict[str, Any] = {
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
    "ice": _PLAIN | {"ordinary_dividend": "divisor", "merger": "acquirer_gains_shares"},
    "kbw": _PLAIN | {"bankruptcy_without_close": "last_close"},
    "morningstar-cap": _PLAIN | {"rights": "subscribe", "child_joins": "always", "merger": "acquirer_gains_shares"},
    "morningstar-non-cap": _PLAIN | {"rights": "keep_value", "spin_off": "keep_value"},
    "rbis": _PLAIN
    | dict.fromkeys(["ordinary_dividend", "special_dividend", "rights", "buyback", "spin_off"], "keep_value")
    | {
        "child_joins": "if_eligible",
        "merger": "acquirer_gains_shares_and_cash",
        "new_name_joins": True,
        "bankruptcy_notice_days": 1,
        "suspension_days": 11,
        "late_dividends": "pay_date",
    },
    "price-weighted": _PLAIN | {"split": "divisor"},
}


class Treatment(Section):
    """What corporate actions do. `treatment = "ice"` is short for a table with only `preset`.

    Under `divisor` the price is adjusted and the shares stay. Under `keep_value` the shares change
    inversely to the price. Under `close` the price stays and the cash is reinvested at that day's close.
    """

    preset: str
    """`ice`, `kbw`, `morningstar-cap`, `morningstar-non-cap`, `rbis` or `price-weighted`. It fills the rest."""
    ordinary_dividend: Literal["divisor", "close", "keep_value"]
    """In the gross and net variants. The price variant ignores ordinary dividends."""
    special_dividend: Literal["divisor", "close", "keep_value"]
    """Also capital returns, and in every variant."""
    split: Literal["keep_value", "divisor"]
    """Also consolidations, bonus issues and stock dividends."""
    rights: Literal["divisor", "subscribe", "keep_value"]
    """Rights in the money. Under `subscribe` the index takes up the new shares."""
    buyback: Literal["nothing", "keep_value"]
    """A tender offer to all holders."""
    spin_off: Literal["divisor", "keep_value"]
    """What becomes of value that leaves the index: the cash, and the child unless it joins."""
    child_joins: Literal["never", "always", "if_eligible"] = "never"
    """Whether a spun-off child is held until the next review. Under `if_eligible` an ineligible parent leaves."""
    merger: Literal["target_leaves", "acquirer_gains_shares", "acquirer_gains_shares_and_cash"]
    """When the acquirer is a member."""
    new_name_joins: bool = False
    """Whether an acquirer that lists on or after the ex-date takes the target's place."""
    bankruptcy_notice_days: int = Field(default=0, ge=0, le=20)
    """Calculation days that a name stays after the filing day."""
    bankruptcy_without_close: Literal["zero", "last_close"]
    """Its price if it has no close on its last day in."""
    suspension_days: Count | None = None
    """A name leaves after the close of this many days of suspension. Unset: its price is carried."""
    late_dividends: Literal["ex_date", "pay_date"] = "ex_date"
    """When a dividend announced after its ex-date applies. Under `pay_date`, a cash dividend is a day earlier."""

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        given = {"preset": given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        preset = str(given.get("preset", ""))
        if preset not in PRESETS:
            raise ValueError(f"'{preset}' is not a preset. {suggestion(preset, PRESETS)}")
        return PRESETS[preset] | given

    @property
    def acquirer_gains(self) -> bool:
        """Whether a member that takes over another gets shares for it."""
        return self.merger != "target_leaves"

    def needs(self) -> list[Need]:
        # A review sees exits ahead, and a close is enough to end a suspension.
        events = Need("corporate_actions.kind", ahead=True, reach="exit_price")
        return [events, Need("prices.close", sessions=self.suspension_days or 0, ahead=bool(self.suspension_days))]
