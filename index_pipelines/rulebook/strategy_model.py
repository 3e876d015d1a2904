"""The rulebook of a strategy index. Its tables of terms are in the package `strategies`."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, Self, cast

from pydantic import Field, model_validator

from index_pipelines.rulebook.model import CalendarName, IndexRules
from index_pipelines.rulebook.operating import Close
from index_pipelines.rulebook.section import Currency
from index_pipelines.rulebook.strategies.basket import Basket
from index_pipelines.rulebook.strategies.cash import Cash
from index_pipelines.rulebook.strategies.decrement import Decrement
from index_pipelines.rulebook.strategies.dividend_points import DividendPoints
from index_pipelines.rulebook.strategies.futures import Futures
from index_pipelines.rulebook.strategies.hedge import Hedge
from index_pipelines.rulebook.strategies.leverage import Leverage
from index_pipelines.rulebook.strategies.risk_control import RiskControl
from index_pipelines.rulebook.strategies.settings import StrategyChecks, StrategyRounding
from index_pipelines.rulebook.strategies.terms import SeriesId, Terms

KINDS: dict[str, type[Terms]] = {
    "decrement": Decrement,
    "leverage": Leverage,
    "risk_control": RiskControl,
    "hedge": Hedge,
    "basket": Basket,
    "dividend_points": DividendPoints,
    "futures": Futures,
    "cash": Cash,
}
"""The tables of terms by name, of which a strategy index has exactly one."""
DATED_INPUTS = tuple(terms.days_from for terms in KINDS.values() if terms.days_from)
"""The inputs, apart from prices and loaded series, that can give an index its days."""


class StrategyRulebook(IndexRules):
    """The rulebook of an index that is calculated from the levels of others. It has exactly one table of terms."""

    base_value: float = Field(ge=0, strict=True)
    """The level on the base date. An index of dividend points needs none."""
    underlying: SeriesId | None = None
    """The index, or the series in `index_levels`, that a [strategy index](strategies.md) follows."""
    currency: Currency | None = None
    """The currency of the levels. Unset: that of the underlying, or of a basket's first part."""
    calendar: CalendarName | None = None
    """The days on which a loaded series, a future or a rate should have its figure.

    Unset: weekdays, and a weekday with no level counts as a holiday.
    """
    decrement: Decrement | None = None
    """Makes a strategy index that deducts fixed points, or a fixed rate, from the underlying each year."""
    leverage: Leverage | None = None
    """Makes a strategy index that multiplies each day's return of the underlying."""
    risk_control: RiskControl | None = None
    """Makes a strategy index that varies its exposure to the underlying to aim at a target volatility."""
    hedge: Hedge | None = None
    """Makes a strategy index that hedges the underlying's foreign currencies."""
    basket: Basket | None = None
    """Makes a strategy index that holds several indices, at stated weights or by a rule."""
    dividend_points: DividendPoints | None = None
    """Makes a strategy index that adds up the underlying's dividends, in index points."""
    futures: Futures | None = None
    """Makes an index that holds futures contracts and rolls them."""
    cash: Cash | None = None
    """Makes an index that compounds an overnight rate."""
    rounding: StrategyRounding = StrategyRounding()
    """Which numbers are rounded during the calculation."""
    checks: StrategyChecks = StrategyChecks()
    """When data counts as suspicious."""
    close: Close = Close()
    """When the daily close run is due."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        """Gives dividend points a `base_value` of zero, and a kind that has variants of its own the first of them."""
        if not isinstance(given, dict):
            return given
        for name, terms in KINDS.items():
            if name in given and terms.own_variants:
                return {"variants": terms.own_variants[:1]} | given
        return {"base_value": 0.0} | given if "dividend_points" in given else given

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Checks that the rulebook has exactly one table of terms, and that its other fields suit that table."""
        tables = [f"[{name}]" for name in KINDS if getattr(self, name)]
        if not tables:
            raise ValueError(f"underlying needs one of the tables {', '.join(f'[{name}]' for name in KINDS)}. Add it.")
        if len(tables) > 1:
            raise ValueError(f"{' and '.join(tables)} cannot share an index. Make one the underlying of the other.")
        if self.underlying and not self.terms.has_underlying:
            reason = "a basket has its weights instead" if self.basket else f"{tables[0]} follows no index"
            raise ValueError(f"underlying: {reason}. Remove it.")
        if self.terms.has_underlying and not self.underlying:
            raise ValueError("underlying: is missing. Add it.")
        own_variants = self.terms.own_variants
        if own_variants and not {*self.variants} <= {*own_variants}:
            raise ValueError(f"variants: {tables[0]} has only {' and '.join(own_variants)}. Choose from those.")
        self.terms.check_variants(self.variants)
        if not (self.base_value or self.dividend_points):
            raise ValueError("base_value: should be greater than 0.")
        if self.currency and (self.dividend_points or (self.hedge and self.hedge.currency != self.currency)):
            source = "[hedge]" if self.hedge else "the underlying"
            raise ValueError(f"currency: the levels are in the currency of {source}. Remove it.")
        if self.checks.hold_publication and not self.record_from:
            raise ValueError("checks.hold_publication: a strategy index is held only on record. Add record_from.")
        return self

    @classmethod
    def claims(cls, fields: Collection[str]) -> bool:
        return not {"underlying", *KINDS}.isdisjoint(fields)

    @property
    def underlyings(self) -> list[str]:
        return list(self.follows)

    @property
    def looks_into(self) -> Basket | Decrement | None:
        return self.basket or self.decrement

    @property
    def futures_terms(self) -> Futures | None:
        return self.futures

    @property
    def usual_decimals(self) -> int:
        return self.terms.usual_decimals

    @property
    def runs_backwards(self) -> bool:
        return bool(self.decrement)

    @property
    def terms_summary(self) -> str:
        return self.terms.summary(self.underlying)

    @cached_property
    def kind(self) -> str:
        """Returns the name of the rulebook's table of terms, such as `leverage`."""
        return next(name for name in KINDS if getattr(self, name))

    @property
    def terms(self) -> Terms:
        """Returns the rulebook's one table of terms."""
        return cast(Terms, getattr(self, self.kind))

    @property
    def follows(self) -> dict[str, str]:
        if self.basket:
            return dict.fromkeys(self.basket.part_ids, "part")
        return {self.underlying: "underlying"} if self.underlying else {}

    def variant_of(self, source_id: str, variant: str) -> str:
        stated = self.basket and self.basket.part_variants
        return stated.get(source_id, variant) if stated else variant

    @property
    def holds_publication(self) -> bool:
        return bool(self.record_from) and self.checks.hold_publication is not False

    @property
    def has_returns(self) -> bool:
        return not self.dividend_points
