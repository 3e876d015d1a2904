"""How members are weighted."""

from typing import Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.measures import Window, check_window
from index_pipelines.rulebook.need import EVERY_EVENT, Need
from index_pipelines.rulebook.section import Number, Section, Weight

OPTIMISED = ("minimum_variance", "minimum_tracking_error")
METHODS = ("equal", "equal_risk", *OPTIMISED)


class Relaxation(Section):
    """A constraint that gives way when the optimiser finds no weights."""

    rule: str
    """`max_turnover`, `caps.NAME` or `bounds.NAME`."""
    by: float = Field(gt=0, strict=True)
    """What each step adds to its upper limit, and takes off its lower one."""
    times: int = Field(default=1, ge=1, le=20, strict=True)
    """The most steps."""


class Weighting(Section):
    """The weights before capping, and how they become index shares."""

    by: str = "float_market_cap"
    """A measure or formula that weights are in proportion to on the determination date. Or `equal`; `equal_risk`, for
    equal contributions to volatility; `minimum_variance`; or `minimum_tracking_error`, against the parent."""
    window: Window | None = None
    """The period of `by`, if it is a mean."""
    factor: str | None = None
    """For `price`: a formula for each name's index shares, such as `1` or `attributes.factor`."""
    return_days: int = Field(default=252, ge=2, le=480, strict=True)
    """For `equal_risk` and the optimiser: how many daily log returns, in the index currency with gross dividends."""
    drop_riskier_half: bool = False
    """For `equal_risk`: in each quote currency, the half (rounded down) with the most marginal risk gets no weight."""
    covariance: Literal["sample", "ledoit_wolf"] = "sample"
    """For the optimiser. `ledoit_wolf` shrinks the sample's towards equal variances and no correlation."""
    max_turnover: Weight | None = None
    """For the optimiser: the most one-way turnover, from what the index holds on the determination date."""
    relax: tuple[Relaxation, ...] = ()
    """For the optimiser: what gives way, in this order. Each is used up before the next, and stays so."""
    spread_days: int = Field(default=1, ge=1, le=20, strict=True)
    """A review takes effect in equal parts over this many closes, from its implementation date."""
    shares_fixed_at: Literal["determination", "implementation"] = "determination"
    """The close at which the target weights hold. Shares fixed earlier follow corporate actions until then."""
    notional: float = Field(default=1e9, gt=0)
    """The value that index shares are sized to. Market-cap weights use the members' own total instead."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.measure:
            check_window(self.measure, self.window)
        elif self.window:
            raise ValueError(f"{self.by} takes no window. Delete it.")
        if self.factor and self.by != "price":
            raise ValueError('factor belongs to by = "price". For any other, multiply by it in the formula.')
        if self.by not in OPTIMISED and (self.covariance != "sample" or self.max_turnover or self.relax):
            raise ValueError(f"covariance, max_turnover and relax belong to {' and '.join(OPTIMISED)}.")
        return self

    def needs(self) -> list[Need]:
        if self.by not in ("equal_risk", *OPTIMISED):
            return []
        # The parent's other members are in the tracking error, and the last review's in the turnover.
        wide = self.by in OPTIMISED
        return [Need("prices.close", sessions=self.return_days, beyond_members=wide), *[Need(EVERY_EVENT)] * wide]

    @property
    def measure(self) -> str | None:
        """The formula that weights are in proportion to, if they are."""
        return None if self.by in METHODS else f"price * ({self.factor})" if self.factor else self.by

    @property
    def sizes_are_values(self) -> bool:
        """Whether index shares are sized to the members' own total, and not to `notional`."""
        return self.by in ("market_cap", "float_market_cap", "company_market_cap") or self.factor is not None

    @property
    def holds_market_shares(self) -> bool:
        """Whether uncapped index shares are the companies' own share counts."""
        return self.by in ("market_cap", "float_market_cap") and self.shares_fixed_at == "determination"


class Bound(Section):
    """For the optimiser, `[bounds.NAME]`: limits on the weighted mean of a measure."""

    measure: str
    """A measure or formula. A name for which it is blank is not eligible."""
    min: Number | None = None
    """At least this."""
    max: Number | None = None
    """At most this."""
    against: Literal["nothing", "parent", "base"] = "nothing"
    """What `min` and `max` are multiples of: the parent's mean, or the index's own at the first review with this
    bound, which is then free of it."""
    yearly_change: float = Field(default=0.0, gt=-1, le=1, strict=True)
    """The limits compound by this fraction a year from that first review: -0.07 for a decarbonisation path."""

    @model_validator(mode="after")
    def _limited(self) -> Self:
        if (self.min is None and self.max is None) or (
            self.min is not None and self.max is not None and self.min > self.max
        ):
            raise ValueError("give min, max or both, with min at or below max.")
        return self


class Syndicates(Section):
    """Which Lloyd's syndicates count. Amounts are in the index currency. Unless a screen tests `syndicate_premium`,
    a last one requires it of every member.
    """

    entry_premium: float = Field(ge=0, strict=True)
    """A syndicate counts with a net premium above this."""
    stay_premium: float = Field(ge=0, strict=True)
    """The same for one that counted at the last review. A rebalance does not test those again."""
    revenue_share: Weight
    """An issuer whose net premium is below this part of its total revenue is weighted on that revenue."""


class ShareUpdates(Section):
    """After the close of each week's last session, index shares catch up with large changes in share counts.

    From a review's release through its implementation, changes of any size go into its pro-forma shares instead.
    """

    threshold: float = Field(ge=0, le=1, strict=True)
    """A change must be more than this fraction of the index shares."""

    def needs(self) -> list[Need]:
        return [Need("shares.shares_outstanding")]
