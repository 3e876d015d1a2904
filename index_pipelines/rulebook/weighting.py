"""The tables of a rulebook that say how members are weighted, and how their index shares are kept up to date."""

from typing import Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.measures import Window, check_window
from index_pipelines.rulebook.need import EVERY_EVENT, Need
from index_pipelines.rulebook.section import Number, Section, Weight

OPTIMISED = ("minimum_variance", "minimum_tracking_error")
METHODS = ("equal", "equal_risk", *OPTIMISED)


class Relaxation(Section):
    """A constraint that is loosened, a step at a time, when the optimiser finds no weights."""

    rule: str
    """The constraint to loosen: `max_turnover`, `caps.NAME` or `bounds.NAME`."""
    by: float = Field(gt=0, strict=True)
    """The amount that each step adds to the constraint's upper limit, and takes off its lower limit."""
    times: int = Field(default=1, ge=1, le=20, strict=True)
    """The highest number of steps."""


class Weighting(Section):
    """The weights before capping, and how they become index shares."""

    by: str = "float_market_cap"
    """A measure or formula, to which the weights are in proportion on the determination date.

    It can also be a method: `equal`; `equal_risk`, for equal contributions to volatility; `minimum_variance`; or
    `minimum_tracking_error`, against the parent.
    """
    window: Window | None = None
    """The period that `by` covers if it is a mean, such as `3 months`."""
    factor: str | None = None
    """With `by = "price"`: a formula for each member's index shares, such as `1` or `attributes.factor`."""
    return_days: int = Field(default=252, ge=2, le=480, strict=True)
    """For `equal_risk` and the optimiser: how many daily log returns the covariance is estimated from.

    The returns are in the index currency, with gross dividends.
    """
    drop_riskier_half: bool = False
    """For `equal_risk`: whether the riskier half of the securities in each quote currency gets no weight.

    That is the half (rounded down) with the most marginal risk.
    """
    covariance: Literal["sample", "ledoit_wolf"] = "sample"
    """For the optimiser: how the covariance is estimated.

    `ledoit_wolf` shrinks the sample covariance towards equal variances and no correlation.
    """
    max_turnover: Weight | None = None
    """For the optimiser: the highest one-way turnover, measured from what the index holds on the determination date."""
    relax: tuple[Relaxation, ...] = ()
    """For the optimiser: the constraints to loosen if no weights meet them all, in this order.

    Each is loosened in full before the next, and stays loosened.
    """
    spread_days: int = Field(default=1, ge=1, le=20, strict=True)
    """A review takes effect in equal parts over this many closes, from its implementation date."""
    shares_fixed_at: Literal["determination", "implementation"] = "determination"
    """The close at which the weights are exactly on target.

    Index shares that are fixed at determination follow corporate actions until the implementation.
    """
    notional: float = Field(default=1e9, gt=0)
    """The total value that the index shares are sized to.

    Market-cap weights use the members' total market cap instead.
    """

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.measure:
            check_window(self.measure, self.window)
        elif self.window:
            raise ValueError(f"{self.by} takes no window. Delete it.")
        if self.factor and self.by != "price":
            raise ValueError('factor belongs to by = "price". For any other, multiply by it in the formula.')
        if self.by not in OPTIMISED and (self.covariance != "sample" or self.max_turnover or self.relax):
            raise ValueError(
                f"covariance, max_turnover and relax belong to {' and '.join(OPTIMISED)}. "
                "Set by to one of those, or delete these fields."
            )
        return self

    def needs(self) -> list[Need]:
        """Returns the inputs that a risk-based method reads. A formula declares its inputs through its term."""
        if not self.uses_covariance:
            return []
        # The optimiser reads beyond the members: the tracking error covers all the parent's members, and the turnover
        # covers those of the last review.
        is_optimised = self.by in OPTIMISED
        needs = [Need("prices.close", sessions=self.return_days, beyond_members=is_optimised)]
        if is_optimised:
            needs.append(Need(EVERY_EVENT))
        return needs

    @property
    def uses_covariance(self) -> bool:
        """Says whether the weights come from the covariance of `return_days` returns."""
        return self.by in ("equal_risk", *OPTIMISED)

    @property
    def measure(self) -> str | None:
        """Returns the formula that the weights are in proportion to, or None if `by` names a method."""
        if self.by in METHODS:
            return None
        if self.factor:
            return f"price * ({self.factor})"
        return self.by

    @property
    def sizes_are_values(self) -> bool:
        """Says whether the index shares are sized to the members' total of `by`, and not to `notional`."""
        return self.by in ("market_cap", "float_market_cap", "company_market_cap") or self.factor is not None

    @property
    def holds_market_shares(self) -> bool:
        """Says whether the index shares, before capping, are the companies' share counts or their free-float part."""
        return self.by in ("market_cap", "float_market_cap") and self.shares_fixed_at == "determination"


class Bound(Section):
    """A limit on the weighted mean of a measure over the members, `[bounds.NAME]`. Only the optimiser takes bounds."""

    measure: str
    """The measure or formula whose weighted mean is limited. A security for which it is blank is not eligible."""
    min: Number | None = None
    """The weighted mean must be at least this."""
    max: Number | None = None
    """The weighted mean must be at most this."""
    against: Literal["nothing", "parent", "base"] = "nothing"
    """What `min` and `max` are multiples of.

    With `nothing`, they are plain values. With `parent`, they multiply the parent's mean. With `base`, they multiply
    the index's own mean at the first review that has this bound, and the bound does not apply at that review.
    """
    yearly_change: float = Field(default=0.0, gt=-1, le=1, strict=True)
    """The limits compound by this fraction a year, from the first review that has this bound.

    For example, -0.07 is a decarbonisation path of 7% a year.
    """

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        has_no_limit = self.min is None and self.max is None
        are_swapped = self.min is not None and self.max is not None and self.min > self.max
        if has_no_limit or are_swapped:
            raise ValueError("give min, max or both, with min at or below max.")
        return self


class Syndicates(Section):
    """Which Lloyd's syndicates count towards an issuer's premium.

    Amounts are in the index currency. Unless a screen tests `syndicate_premium`, a final screen is added that requires
    every member to have such a premium.
    """

    entry_premium: float = Field(ge=0, strict=True)
    """A syndicate starts to count when its net premium is above this."""
    stay_premium: float = Field(ge=0, strict=True)
    """A syndicate that counted at the last review still counts while its net premium is above this.

    A rebalance does not test such a syndicate again.
    """
    revenue_share: Weight
    """An issuer whose net premium is below this fraction of its total revenue is weighted on that revenue."""


class ShareUpdates(Section):
    """After the close of each week's last session, index shares catch up with large changes in share counts.

    From a review's release through its implementation, changes of any size go into its pro-forma shares instead.
    """

    threshold: float = Field(ge=0, le=1, strict=True)
    """A member's index shares are updated only if they would change by more than this fraction."""

    def needs(self) -> list[Need]:
        return [Need("shares.shares_outstanding")]
