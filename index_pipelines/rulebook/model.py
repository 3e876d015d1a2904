"""The rulebook: everything that makes one index differ from another."""

import datetime as dt
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, Field, PrivateAttr, ValidationError, field_validator, model_validator

from index_pipelines.rulebook.caps import Cap
from index_pipelines.rulebook.consistency import conflicts_in, terms_of
from index_pipelines.rulebook.data_checks import DataChecks
from index_pipelines.rulebook.formulas.checking import Formulas, Term
from index_pipelines.rulebook.measures import MARKET_CAPS
from index_pipelines.rulebook.merging import overlaid
from index_pipelines.rulebook.operating import Amendment, Close, Corrections, Intraday
from index_pipelines.rulebook.rounding import Rounding
from index_pipelines.rulebook.schedule import Schedule
from index_pipelines.rulebook.screens import Screen
from index_pipelines.rulebook.section import Currency, Date, IndexId, Section
from index_pipelines.rulebook.selection import FastEntry, Selection
from index_pipelines.rulebook.strategies import (
    Basket,
    Decrement,
    DividendPoints,
    Hedge,
    Leverage,
    RiskControl,
    SeriesId,
    StrategyChecks,
    StrategyRounding,
    Terms,
)
from index_pipelines.rulebook.treatments import Treatment
from index_pipelines.rulebook.weighting import Bound, ShareUpdates, Syndicates, Weighting

Variant = Literal["price", "gross", "net"]
CalendarName = Annotated[str, AfterValidator(lambda name: "weekdays" if name.lower() == "weekdays" else name.upper())]
KINDS = ("decrement", "leverage", "risk_control", "hedge", "basket", "dividend_points")


class IndexRules(Section):
    """What every rulebook file has. Its properties are what the rest of the system may ask of any rulebook."""

    id: IndexId
    """The index's name in commands and tables: up to 64 letters, digits, `-`, `_` and `.`."""
    name: str = ""
    """For display."""
    base_date: Date
    """The day of `base_value`. On a holiday, the closes before it are used. A strategy index needs a day of its
    underlying."""
    base_value: float = Field(gt=0, strict=True)
    """The level on the base date."""
    live_date: Date | None = None
    """The owner's launch. Levels before this day are back-tested."""
    record_from: Date | None = None
    """The day from which this home's publications are [a record](record.md). Unset: all is a back-test."""
    variants: tuple[Variant, ...] = Field(default=("price",), min_length=1)
    """Which levels are calculated."""
    corrections: Corrections = Corrections()
    """What happens when published levels turn out wrong."""
    assumptions: tuple[str, ...] = ()
    """What the rulebook assumes where its methodology is silent. For readers only."""

    @field_validator("variants")
    @classmethod
    def _each_once(cls, variants: tuple[Variant, ...]) -> tuple[Variant, ...]:
        if len(set(variants)) < len(variants):
            raise ValueError("repeats a name. Give each once.")
        return variants

    if TYPE_CHECKING:
        # Every kind declares these three fields itself, with its own default and description.
        currency: str | None
        calendar: str | None
        close: Close

    @classmethod
    def claims(cls, fields: Collection[str]) -> bool:
        """Says whether a file with these top-level fields is of this kind."""
        return True

    @property
    def follows(self) -> dict[str, str]:
        """The indices whose results it reads, each with what it is to this one."""
        return {}

    @property
    def underlyings(self) -> list[str]:
        """Those of them that its level is made of. Each can also be a loaded series."""
        return []

    @property
    def looks_into(self) -> Basket | Decrement | None:
        """Its terms, if holding it means holding its underlyings, with their currencies."""
        return None

    @property
    def runs_backwards(self) -> bool:
        """Whether it has a level on every date of its underlying, even before its base date."""
        return False

    @property
    def member_rules(self) -> "Rulebook | None":
        """The rules that choose its members, if it has members."""
        return None

    @property
    def terms_summary(self) -> str | None:
        """Its terms in one line, if they fit in one."""
        return None

    @property
    def dated_changes(self) -> tuple[Amendment, ...]:
        """Its amendments, if it is of a kind that can have any."""
        return ()

    @property
    def reads_live_date(self) -> bool:
        """Whether any of its results depend on `live_date`."""
        return False

    @property
    def holds_publication(self) -> bool:
        """Whether flags stop the levels."""
        return bool(self.record_from)

    @property
    def growth_column(self) -> str:
        """The column of `levels` that returns are taken from. The market value runs on through a reverse split."""
        return "market_value"

    @property
    def has_returns(self) -> bool:
        """Whether a change of its level is a return."""
        return True


class Backtest(Section):
    """What differs before `live_date`. There are no weekly share updates then."""

    first_float_serves: bool = False
    """A security's first known free float also serves earlier reviews. This looks ahead on purpose."""
    float_from: Date | None = None
    """Reviews implemented before this day take every free float as 1."""
    exit_at_first_close: bool = False
    """A line that moves to an ineligible exchange leaves at its first close there, not its last one before."""
    weights_hold_at_implementation: bool | None = None
    """A review fixes its weights, and not its index shares, so that they hold at the implementation close."""


class Rulebook(IndexRules):
    """An index of securities."""

    currency: Currency
    """The currency of the levels, and of every amount in the rulebook."""
    calendar: CalendarName
    """The calculation days: an exchange's MIC, or `weekdays`."""
    extra_currencies: tuple[Currency, ...] = ()
    """Further currencies to publish in. Each level is the index's level times that day's rate."""
    rebase_currencies: bool = False
    """Whether those levels are scaled to start at `base_value`."""
    tax_schedule: str | None = None
    """The `withholding_tax` schedule of the net variant. Unset: the rows that name none."""
    treatment: Treatment
    """How corporate actions are taken."""
    composition: Literal["reviews", "supplied"] = "reviews"
    """Whether the tables below choose the members, or the `compositions` table gives them."""
    parent: IndexId | None = None
    """An index whose members are the only candidates."""
    measures: dict[str, str] = Field(default_factory=dict)
    """Named [formulas](formulas.md)."""
    schedule: Schedule = Schedule()
    """When reviews happen."""
    screens: dict[str, Screen] = Field(default_factory=dict)
    """Who is eligible."""
    selection: Selection = Selection()
    """Who is chosen."""
    weighting: Weighting = Weighting()
    """How members are weighted."""
    caps: dict[str, Cap] = Field(default_factory=dict)
    """Limits on weights."""
    bounds: dict[str, Bound] = Field(default_factory=dict)
    """The optimiser's limits on weighted means."""
    fast_entry: FastEntry | None = None
    """Lets large new listings in between reviews."""
    syndicates: Syndicates | None = None
    """Requires members to control Lloyd's syndicates."""
    share_updates: ShareUpdates | None = None
    """Updates index shares weekly."""
    backtest: Backtest = Backtest()
    """What differs before `live_date`."""
    rounding: Rounding = Rounding()
    """What is rounded inside the chain."""
    checks: DataChecks = DataChecks()
    """When data counts as suspicious."""
    close: Close = Close()
    """When the daily close is due."""
    intraday: Intraday = Intraday()
    """When intraday levels are given."""
    amendments: tuple[Amendment, ...] = ()
    """Changes of rules that leave earlier history alone, in date order."""
    _eras: list[tuple[dt.date, "Rulebook"]] = PrivateAttr(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _ = self.terms
        for conflict in conflicts_in(self):
            raise ValueError(conflict)
        return self

    @model_validator(mode="after")
    def _amended(self) -> Self:
        fields, since = self.model_dump(exclude_none=True, exclude={"amendments"}), self.base_date
        for amendment in self.amendments:
            if amendment.effective <= since:
                raise ValueError(f"the amendment of {amendment.effective} must take effect after {since}.")
            since = amendment.effective
            fields = overlaid(
                fields, amendment.model_dump(exclude_none=True, exclude={"effective", "reason", "author"})
            )
            try:
                self._eras.append((since, Rulebook.model_validate(fields)))
            except ValidationError as failure:
                error = failure.errors()[0]
                place, message = ".".join(map(str, error["loc"])), error["msg"].removeprefix("Value error, ")
                raise ValueError(f"in the amendment of {since}, {f'{place}: ' * bool(place)}{message}") from None
        return self

    @property
    def eras(self) -> list[tuple[dt.date, "Rulebook"]]:
        """The rules from the base date and from each amendment, in order."""
        return [(self.base_date, self), *self._eras]

    def on(self, day: dt.date) -> "Rulebook":
        """The rules in force on a day."""
        return next((rules for since, rules in reversed(self._eras) if since <= day), self)

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.measures, self.parent)

    @cached_property
    def terms(self) -> dict[str, Term]:
        """Each formula that a rule uses, by its place, such as `caps.stock.limit`."""
        return terms_of(self)

    @cached_property
    def months_back(self) -> int:
        """About how far before a data date its formulas look, under any amendment."""
        needs = [need for _, rules in self.eras for term in rules.terms.values() for need in term.needs]
        return max((need.months + need.sessions // 20 for need in needs), default=0)

    @property
    def follows(self) -> dict[str, str]:
        named = {name for _, rules in self.eras for term in rules.terms.values() for name in term.indices}
        return dict.fromkeys(sorted(named), "benchmark") | ({self.parent: "parent"} if self.parent else {})

    @property
    def member_rules(self) -> "Rulebook":
        return self

    @property
    def dated_changes(self) -> tuple[Amendment, ...]:
        return self.amendments

    @property
    def reads_live_date(self) -> bool:
        return any(era.share_updates or era.backtest.model_dump(exclude_defaults=True) for _, era in self.eras)

    @property
    def growth_column(self) -> str:
        # The market value also moves with every change of members.
        return "level"

    @property
    def changes_between_reviews(self) -> bool:
        """Whether rules of its own, and not only events, change its holdings then."""
        return bool(self.selection.replace_leavers or self.fast_entry or any(cap.trigger for cap in self.caps.values()))

    @cached_property
    def all_screens(self) -> dict[str, Screen]:
        """The screens in the order that they apply, with the one that `[syndicates]` stands for."""
        screens = dict(sorted(self.screens.items(), key=lambda named: bool(named[1].last)))
        if not self.syndicates or any(screen.measure == "syndicate_premium" for screen in screens.values()):
            return screens
        name = "syndicates" + "_" * ("syndicates" in screens)
        return screens | {name: Screen(measure="syndicate_premium", above=0.0, applies="always")}

    @property
    def counted_market_cap(self) -> str | None:
        """The market cap that the weights follow, if the treatment has a review count a merger's shares in it."""
        term = self.terms.get("weighting.by")
        if term is None or not self.treatment.acquirer_gains:
            return None
        return next((name for name in reversed(MARKET_CAPS) if name in term.uses), None)

    @property
    def holds_publication(self) -> bool:
        return bool(self.record_from) if self.checks.hold_publication is None else self.checks.hold_publication

    @property
    def currencies(self) -> tuple[str, ...]:
        """Every currency that levels are published in, the index's own first."""
        return (self.currency, *self.extra_currencies)


class StrategyRulebook(IndexRules):
    """An index that is calculated from the levels of others. It has one of the tables of `KINDS`."""

    base_value: float = Field(ge=0, strict=True)
    """The level on the base date. Dividend points need none."""
    underlying: SeriesId | None = None
    """The index, or the series in `index_levels`, that a [strategy index](strategies.md) follows."""
    currency: Currency | None = None
    """Unset: that of the underlying, or of a basket's first part."""
    calendar: CalendarName | None = None
    """The days on which a loaded series has levels. Unset: weekdays, and a day without one is a holiday."""
    decrement: Decrement | None = None
    """Deducts points or a rate."""
    leverage: Leverage | None = None
    """Multiplies each day's return."""
    risk_control: RiskControl | None = None
    """Aims at a volatility."""
    hedge: Hedge | None = None
    """Hedges other currencies."""
    basket: Basket | None = None
    """Mixes indices."""
    dividend_points: DividendPoints | None = None
    """Adds up dividends."""
    rounding: StrategyRounding = StrategyRounding()
    """What is rounded inside the chain."""
    checks: StrategyChecks = StrategyChecks()
    """When data counts as suspicious."""
    close: Close = Close()
    """When the daily close is due."""

    @model_validator(mode="before")
    @classmethod
    def _points_start_from_nothing(cls, given: Any) -> Any:
        return {"base_value": 0.0} | given if isinstance(given, dict) and "dividend_points" in given else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(given := [f"[{name}]" for name in KINDS if getattr(self, name)]) != 1:
            raise ValueError(
                f"{' and '.join(given)} cannot share an index. Make one the underlying of the other."
                if given
                else f"underlying needs one of the tables {', '.join(f'[{name}]' for name in KINDS)}. Add it."
            )
        if bool(self.basket) == bool(self.underlying):
            raise ValueError(
                f"underlying: {'a basket has its weights instead. Remove it' if self.basket else 'is missing. Add it'}."
            )
        if not (self.base_value or self.dividend_points):
            raise ValueError("base_value: should be greater than 0.")
        if self.currency and (self.dividend_points or (self.hedge and self.hedge.currency != self.currency)):
            raise ValueError(
                f"currency: the levels are in that of {'[hedge]' if self.hedge else 'the underlying'}. Remove it."
            )
        if self.dividend_points and "net" in self.variants:
            raise ValueError("variants: dividend points are before tax. Remove net.")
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
    def runs_backwards(self) -> bool:
        return bool(self.decrement)

    @property
    def terms_summary(self) -> str:
        return self.terms.summary(self.underlying)

    @cached_property
    def kind(self) -> str:
        """The name of its table."""
        return next(name for name in KINDS if getattr(self, name))

    @property
    def terms(self) -> Terms:
        return cast(Terms, getattr(self, self.kind))

    @property
    def follows(self) -> dict[str, str]:
        return dict.fromkeys(self.basket.weights, "part") if self.basket else {str(self.underlying): "underlying"}

    @property
    def holds_publication(self) -> bool:
        return bool(self.record_from) and self.checks.hold_publication is not False

    @property
    def has_returns(self) -> bool:
        return not self.dividend_points
