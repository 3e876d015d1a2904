"""The fields that every rulebook has, and the rulebook of an equity index. `strategy_model.py` has the other kind."""

import datetime as dt
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal, Self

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
from index_pipelines.rulebook.section import AnyVariant, Currency, Date, IndexId, Isin, Section
from index_pipelines.rulebook.segments import SegmentTable
from index_pipelines.rulebook.selection import FastEntry, Selection
from index_pipelines.rulebook.strategies.basket import Basket
from index_pipelines.rulebook.strategies.decrement import Decrement
from index_pipelines.rulebook.strategies.futures import Futures
from index_pipelines.rulebook.treatments import Treatment
from index_pipelines.rulebook.weighting import Bound, ShareUpdates, Syndicates, Weighting

Variant = Literal["price", "gross", "net"]
CalendarName = Annotated[str, AfterValidator(lambda name: "weekdays" if name.lower() == "weekdays" else name.upper())]
ROLES_WITH_MEMBERS = ("parent", "reference")
"""The roles in which another index's members are read, and not only its levels."""
_SESSIONS_PER_MONTH = 20


class IndexRules(Section):
    """The fields that every rulebook has. The properties are what the rest of the system may ask of any rulebook."""

    id: IndexId
    """The index's id in commands and tables: up to 64 letters, digits, `-`, `_` and `.`."""
    name: str = ""
    """The index's full name, which is only for display."""
    base_date: Date
    """The day on which the level is `base_value`.

    If it is a holiday, the closes before it are used. For a strategy index, it must be a day on which the underlying
    has a level.
    """
    base_value: float = Field(gt=0, strict=True)
    """The level on the base date."""
    live_date: Date | None = None
    """The day on which the index's owner launched it. Levels before this day are back-tested."""
    record_from: Date | None = None
    """The day from which the levels that this home publishes are [on record](record.md).

    Unset: the whole history is a back-test.
    """
    variants: tuple[AnyVariant, ...] = Field(default=("price",), min_length=1)
    """The levels to calculate: `price` ignores ordinary dividends, `gross` reinvests them, and `net` reinvests them
    after tax. Futures and cash have `excess`, which earns no interest, and `total`, which does.
    """
    corrections: Corrections = Corrections()
    """What happens when published levels turn out to be wrong."""
    assumptions: tuple[str, ...] = ()
    """Notes on what the rulebook assumes where its methodology is silent. They change no result."""
    owner: Annotated[str, Field(min_length=1)] | None = None
    """Who owns the methodology, if it is not yours. The files then say that the levels are not official.

    A rulebook that extends this one cannot drop it.
    """
    tickers: dict[AnyVariant, str] | None = None
    """The ticker of each variant, as in `{ price = "EXMP", gross = "EXMPG" }`. It is not inherited."""
    isins: dict[AnyVariant, Isin] | None = None
    """The ISIN of each variant. It is not inherited."""
    published_decimals: Annotated[int, Field(ge=0, le=10, strict=True)] | None = None
    """The decimal places of `published_level` in the client files, and of the level in reports. It changes no result.

    Unset: 2, or 8 for a cash index.
    """
    notice_days: Annotated[int, Field(ge=0, le=60, strict=True)] | None = None
    """The calculation days of notice that a change should have. An announcement that gives fewer is flagged.

    News in one day's files about the next open gives one day.
    """

    @model_validator(mode="after")
    def _check_identifiers(self) -> Self:
        if unknown := {*(self.tickers or ()), *(self.isins or ())} - {*self.variants}:
            raise ValueError(f"tickers and isins name {min(unknown)}, which is not among the variants. Take it out.")
        return self

    @field_validator("variants")
    @classmethod
    def _check_no_repeats(cls, variants: tuple[AnyVariant, ...]) -> tuple[AnyVariant, ...]:
        if len(set(variants)) < len(variants):
            raise ValueError("repeats a variant. Give each once.")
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
        """Returns the ids of the indices whose results this index reads, each with its role.

        A role is `parent`, `reference` (which `member_of` names), `benchmark`, `underlying` or `part`.
        """
        return {}

    @property
    def underlyings(self) -> list[str]:
        """Returns the ids of the indices or loaded series from whose levels this index's level is calculated."""
        return []

    def variant_of(self, source_id: str, variant: str) -> str:
        """Returns the variant of an underlying or a part from which one of this index's variants is calculated."""
        return variant

    @property
    def looks_into(self) -> Basket | Decrement | None:
        """Returns the index's terms if holding the index means holding its underlyings, or else None.

        A currency hedge looks through such an index to the currencies of its underlyings.
        """
        return None

    @property
    def futures_terms(self) -> Futures | None:
        """Returns the index's terms if it holds futures contracts, or else None."""
        return None

    @property
    def decimals_shown(self) -> int:
        """Returns the decimal places to which the index's levels are published."""
        return self.usual_decimals if self.published_decimals is None else self.published_decimals

    @property
    def usual_decimals(self) -> int:
        """Returns the decimal places to which an index of this kind is published, unless its rulebook names others."""
        return 2

    @property
    def runs_backwards(self) -> bool:
        """Says whether the index has a level on every date of its underlying, even before its base date."""
        return False

    @property
    def member_rules(self) -> "Rulebook | None":
        """Returns the rules that choose the index's members, or None if the index has no members."""
        return None

    @property
    def segment_tables(self) -> tuple[SegmentTable, ...]:
        """Returns the index's `[[segments]]` tables. An index that has any is a family."""
        return ()

    @property
    def terms_summary(self) -> str | None:
        """Returns a strategy index's terms in one line, or None for an index whose rules do not fit in one."""
        return None

    @property
    def dated_changes(self) -> tuple[Amendment, ...]:
        """Returns the rulebook's amendments, or none if its kind of index cannot have any."""
        return ()

    @property
    def reads_live_date(self) -> bool:
        """Says whether any of the index's results depend on `live_date`."""
        return False

    @property
    def holds_publication(self) -> bool:
        """Says whether a flag on the data can stop the index's levels from being published."""
        return bool(self.record_from)

    @property
    def growth_column(self) -> str:
        """Returns the name of the column of `levels` from which returns are calculated.

        The default is the market value, because it does not jump at a reverse split as the level does.
        """
        return "market_value"

    @property
    def has_returns(self) -> bool:
        """Says whether a change in the index's level is a return. For dividend points, it is not."""
        return True


class SegmentLink(IndexRules):
    """A segment in the chain of indices behind a strategy index. It has its family's days, and nothing else counts."""

    family: str
    currency: str | None = None
    calendar: str | None = None
    close: Close = Close()

    @classmethod
    def of(cls, family: IndexRules, segment_id: str) -> Self:
        # A segment's id can be longer than a rulebook's, so the fields are not checked.
        return cls.model_construct(id=segment_id, family=family.id, base_date=family.base_date, base_value=1.0)

    @property
    def follows(self) -> dict[str, str]:
        return {self.family: "underlying"}

    @property
    def underlyings(self) -> list[str]:
        return [self.family]


class Backtest(Section):
    """The rules that differ before `live_date`. Weekly share updates never apply before that date."""

    first_float_serves: bool = False
    """Whether a security's first known free float is also used for earlier reviews. This looks ahead on purpose."""
    float_from: Date | None = None
    """Reviews implemented before this day take every free float as 1."""
    exit_at_first_close: bool = False
    """Whether a member that moves to an ineligible exchange leaves at its first close there, instead of its last close
    before the move.
    """
    weights_hold_at_implementation: bool | None = None
    """Whether a review fixes its weights instead of its index shares, so that the weights are on target at the
    implementation close.
    """


class Rulebook(IndexRules):
    """The rulebook of an index of securities."""

    variants: tuple[Variant, ...] = Field(default=("price",), min_length=1)
    """The levels to calculate: `price` ignores ordinary dividends, `gross` reinvests them, and `net` reinvests them
    after tax.
    """
    currency: Currency
    """The currency of the levels, and of every amount in the rulebook."""
    calendar: CalendarName
    """The calculation days: the sessions of the exchange with this MIC, such as `XNYS`, or `weekdays`."""
    extra_currencies: tuple[Currency, ...] = ()
    """Further currencies to publish the levels in.

    Each such level is the index's level times that day's exchange rate.
    """
    rebase_currencies: bool = False
    """Whether the levels in the extra currencies are scaled to start at `base_value`."""
    tax_schedule: str | None = None
    """The schedule of the `withholding_tax` table that the net variant uses. Unset: the rows that name no schedule."""
    treatment: Treatment
    """How the index handles corporate actions."""
    composition: Literal["reviews", "supplied"] = "reviews"
    """Where the members come from: the index's own `reviews`, or the `compositions` table if they are `supplied`."""
    parent: IndexId | None = None
    """The id of an index whose members are the only candidates for this one."""
    measures: dict[str, str] = Field(default_factory=dict)
    """Named [formulas](formulas.md), which the rules and other formulas can use."""
    schedule: Schedule = Schedule()
    """When reviews happen."""
    screens: dict[str, Screen] = Field(default_factory=dict)
    """The tests that a security must pass to be eligible."""
    selection: Selection = Selection()
    """Which of the eligible securities become members."""
    weighting: Weighting = Weighting()
    """How members are weighted."""
    caps: dict[str, Cap] = Field(default_factory=dict)
    """Limits on the weights of members and groups."""
    bounds: dict[str, Bound] = Field(default_factory=dict)
    """The optimiser's limits on the weighted mean of a measure, such as carbon intensity."""
    fast_entry: FastEntry | None = None
    """Lets large new listings join between reviews."""
    syndicates: Syndicates | None = None
    """Requires members to control Lloyd's syndicates."""
    share_updates: ShareUpdates | None = None
    """Updates the index shares each week for changes in the members' share counts."""
    segments: tuple[SegmentTable, ...] | None = None
    """The [sub-indices](segments.md) that the index is cut into."""
    backtest: Backtest = Backtest()
    """The rules that differ before `live_date`."""
    rounding: Rounding = Rounding()
    """Which numbers are rounded during the calculation."""
    checks: DataChecks = DataChecks()
    """When data counts as suspicious."""
    close: Close = Close()
    """When the daily close run is due."""
    intraday: Intraday = Intraday()
    """When intraday levels are calculated."""
    amendments: tuple[Amendment, ...] = ()
    """Dated changes of the rules, in date order. Each leaves the history before it alone."""
    _eras: list[tuple[dt.date, "Rulebook"]] = PrivateAttr(default_factory=list)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Checks every formula, and that the rules can work together."""
        # Building the terms is what checks the formulas.
        _ = self.terms
        for conflict in conflicts_in(self):
            raise ValueError(conflict)
        return self

    @model_validator(mode="after")
    def _apply_amendments(self) -> Self:
        """Builds and checks the complete rules that are in force from each amendment, and keeps them for `eras`."""
        fields = self.model_dump(exclude_none=True, exclude={"amendments"})
        since = self.base_date
        for amendment in self.amendments:
            if amendment.effective <= since:
                raise ValueError(
                    f"the amendment of {amendment.effective} must take effect after {since}. "
                    "Put the amendments in date order, after the base date."
                )
            since = amendment.effective
            changes = amendment.model_dump(exclude_none=True, exclude={"effective", "reason", "author"})
            fields = overlaid(fields, changes)
            try:
                self._eras.append((since, Rulebook.model_validate(fields)))
            except ValidationError as failure:
                error = failure.errors()[0]
                place = ".".join(map(str, error["loc"]))
                message = error["msg"].removeprefix("Value error, ")
                if place:
                    message = f"{place}: {message}"
                raise ValueError(f"in the amendment of {since}, {message}") from None
        return self

    @property
    def eras(self) -> list[tuple[dt.date, "Rulebook"]]:
        """Returns the rules from the base date and from each amendment, in order, each with its first day."""
        return [(self.base_date, self), *self._eras]

    def on(self, day: dt.date) -> "Rulebook":
        """Returns the rules that are in force on a day."""
        return next((rules for since, rules in reversed(self._eras) if since <= day), self)

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.measures, self.parent)

    @cached_property
    def terms(self) -> dict[str, Term]:
        """Returns each formula that a rule uses, by its place in the rulebook, such as `caps.stock.limit`."""
        return terms_of(self)

    @cached_property
    def months_back(self) -> int:
        """Returns roughly how many months before a data date the formulas look, under any amendment."""
        needs = [need for _, rules in self.eras for term in rules.terms.values() for need in term.needs]
        return max((need.months + need.sessions // _SESSIONS_PER_MONTH for need in needs), default=0)

    @property
    def follows(self) -> dict[str, str]:
        terms = [term for _, rules in self.eras for term in rules.terms.values()]
        roles = dict.fromkeys(sorted({index_id for term in terms for index_id in term.indices}), "benchmark")
        roles |= dict.fromkeys(sorted({index_id for term in terms for index_id in term.memberships}), "reference")
        if self.parent:
            roles[self.parent] = "parent"
        return roles

    @property
    def member_rules(self) -> "Rulebook":
        return self

    @property
    def segment_tables(self) -> tuple[SegmentTable, ...]:
        return self.segments or ()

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
        """Says whether replacements, fast entry or a cap's trigger can change the holdings between reviews."""
        return bool(self.selection.replace_leavers or self.fast_entry or any(cap.trigger for cap in self.caps.values()))

    @cached_property
    def all_screens(self) -> dict[str, Screen]:
        """Returns the screens in the order in which they apply, with the screen that `[syndicates]` implies."""
        screens = dict(sorted(self.screens.items(), key=lambda named: bool(named[1].last)))
        if not self.syndicates or any(screen.measure == "syndicate_premium" for screen in screens.values()):
            return screens
        name = "syndicates_" if "syndicates" in screens else "syndicates"
        return screens | {name: Screen(measure="syndicate_premium", above=0.0, applies="always")}

    @property
    def counted_market_cap(self) -> str | None:
        """Returns the market-cap measure in which a review counts a merger's new shares, or None if there is none.

        That is the market cap in the weighting's formula, provided that the treatment gives an acquirer shares.
        """
        term = self.terms.get("weighting.by")
        if term is None or not self.treatment.acquirer_gains:
            return None
        return next((name for name in reversed(MARKET_CAPS) if name in term.uses), None)

    @property
    def holds_publication(self) -> bool:
        return bool(self.record_from) if self.checks.hold_publication is None else self.checks.hold_publication

    @property
    def currencies(self) -> tuple[str, ...]:
        """Returns every currency that levels are published in, with the index currency first."""
        return (self.currency, *self.extra_currencies)
