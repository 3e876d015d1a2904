"""The Python API. The commands that answer questions are built on it."""

import datetime as dt
import logging
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from index_pipelines.analytics import attribution, comparison
from index_pipelines.analytics.backtest import Backtest, side_by_side
from index_pipelines.analytics.membership import Outlook, ReviewExplainer, Why
from index_pipelines.analytics.reconciliation.breaks import Reconciliation, reconcile
from index_pipelines.errors import DataError, InputError, suggestion
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.ingest.frames import market_of
from index_pipelines.kinds.histories import calculated_history, stored_history
from index_pipelines.kinds.interface import kind_of
from index_pipelines.market.arrays import EARLIEST, LATEST, Day, as_day
from index_pipelines.market.market import Market
from index_pipelines.market.renaming import as_then_known
from index_pipelines.rulebook.loader import SHIPPED, build_rulebook, load_rulebook, rulebooks_in
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.varying import variations
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.inputs import event_sources
from index_pipelines.store.queries.levels import indices_calculated
from index_pipelines.store.registry import find_rulebook, require_sources, series_as_index
from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.tables import INPUT_KEYS, RESULT_KEYS

DateLike = str | dt.date
RulebookLike = str | PathLike[str] | Mapping[str, Any]

_LOG = logging.getLogger("index_pipelines")


class Index:
    """A calculated index. Get one from `calculate` or from `open_home(...).index(...)`."""

    def __init__(self, history: History, sources: Callable[[], pd.DataFrame] | None = None) -> None:
        self._history, self._sources = history, sources

    @property
    def id(self) -> str:
        """The rulebook's id."""
        return self._history.rulebook.id

    def levels(self, variant: str | None = None, currency: str | None = None) -> pd.Series:
        """Closing levels by date; by default of the first variant, in the index's own currency."""
        return self._history.level_rows(variant, currency)["level"]

    def table(self, name: str) -> pd.DataFrame:
        """A result table, such as `weights`."""
        if name not in RESULT_SCHEMAS:
            raise InputError(f"'{name}' is not a result table. {suggestion(name, RESULT_SCHEMAS)}")
        rows = self._history.table(name).copy()
        return as_then_known(rows, self._history.market().identifiers) if "security_id" in rows and len(rows) else rows

    def constituents(self, date: DateLike | None = None, *, variant: str | None = None) -> pd.DataFrame:
        """The members at a close, by default the last, with their prices, index shares and weights."""
        at = len(self._history.days) - 1 if date is None else self._history.position_of(_day(date))
        return Panel(self._history, self._history.variant(variant), at, at).lines()

    def explain(
        self, date: DateLike, to: DateLike | None = None, *, variant: str | None = None
    ) -> attribution.Explanation:
        """The move of one day, or of the days from `date` through `to`."""
        history, variant = self._history, self._history.variant(variant)
        span = attribution.span_of(history, _day(date), None if to is None else _day(to))
        return kind_of(history.rulebook).explain(history, variant, *span, self._sources or _no_sources)

    def why(self, security_id: str, date: DateLike | None = None, *, coming: bool = False) -> Why:
        """A security at the review in force on a date, by default the latest; or at the `coming` one."""
        return ReviewExplainer(self._history, None if date is None else _day(date), coming=coming).why(security_id)

    def outlook(self, date: DateLike | None = None) -> Outlook:
        """Who would join and leave at the coming review, on the latest data; or who did at the one of a past date."""
        return ReviewExplainer(self._history, None if date is None else _day(date), coming=date is None).outlook()

    def reconcile(
        self, published: pd.Series, *, variant: str | None = None, tolerance_bp: float = 1.0, rebase: bool = False
    ) -> Reconciliation:
        """Holds the levels against a published series by date, and tries explanations for each break."""
        try:
            series = (
                published.set_axis(pd.DatetimeIndex(published.index).tz_localize(None).normalize())
                .astype(float)
                .dropna()
            )
        except (TypeError, ValueError):
            raise InputError("the published series must be numbers, indexed by date.") from None
        if series.empty or series.index.has_duplicates or not 0 <= tolerance_bp < float("inf"):
            raise InputError("reconcile needs one level for each date, and a tolerance of 0 or more.")
        history, search = self._history, kind_of(self._history.rulebook).break_search
        return reconcile(history, history.variant(variant), series.sort_index(), tolerance_bp, search, rebase=rebase)

    def compare(
        self, other: "Index", *, variant: str | None = None, start: DateLike | None = None, end: DateLike | None = None
    ) -> comparison.Comparison:
        """Return, risk, turnover and members beside another index's, over the days that both have."""
        return comparison.compare(
            self._history, other._history, variant, _day(start) if start else EARLIEST, _day(end) if end else LATEST
        )


class Store:
    """A home, for reading. Get one from `open_home`. It holds no lock between calls, and sees one state of the home."""

    def __init__(self, home: Home, as_of: dt.datetime | None) -> None:
        self._home, self._inputs = home, Inputs(home.warehouse, as_of)
        self._inputs_at = cache(lambda moment: Inputs(home.warehouse, moment))

    def ids(self) -> list[str]:
        """The indices that have levels."""
        with self._home.warehouse.reading() as reader:
            return indices_calculated(reader, self._inputs.as_of)

    def table(self, name: str) -> pd.DataFrame:
        """A whole input or result table."""
        if name not in INPUT_KEYS | RESULT_KEYS:
            raise InputError(f"'{name}' is not a table. {suggestion(name, INPUT_KEYS | RESULT_KEYS)}")
        with self._home.warehouse.reading() as reader:
            return reader.table(name, as_of=self._inputs.as_of)

    def index(self, index_id: str) -> Index:
        """An index as it is published, with the inputs that it was calculated on."""
        if index_id not in (known := self.ids()):
            raise InputError(
                f"no index '{index_id}' has levels in {self._home.path}. {suggestion(index_id, known)}".rstrip()
            )
        history, inputs = stored_history(self._home.warehouse, index_id, self._inputs.as_of, self._inputs_at)

        def sources() -> pd.DataFrame:
            with self._home.warehouse.reading() as reader:
                return event_sources(reader, inputs.as_of)

        return Index(history, sources)

    def calculate(self, rulebook: RulebookLike, *, to: DateLike | None = None) -> Index:
        """Tries a rulebook on the home's inputs. Nothing is stored or published."""
        return self._try(self._rules(rulebook), to, {})

    def backtest(
        self,
        *rulebooks: RulebookLike,
        vary: Mapping[str, Sequence[Any]] | None = None,
        against: RulebookLike | None = None,
        variant: str | None = None,
        start: DateLike | None = None,
        to: DateLike | None = None,
    ) -> Backtest:
        """Tries several rulebooks side by side, on one reading of the market. Nothing is stored or published.

        `vary` gives values for fields, as in `{"selection.count": [30, 50]}`, and every combination is tried. Tracking
        error is `against` a rulebook: by default the first one's parent, or else the first.
        """
        given = [self._rules(rulebook) for rulebook in rulebooks]
        if not given:
            raise InputError("backtest needs a rulebook to try.")
        followed, by_id = dict[str, Index](), {rules.id: rules for rules in given}
        tried = {}
        for label, rules in variations(given, vary or {}):
            try:
                tried[label] = self._try(rules, to, followed, by_id)._history
            except DataError as error:
                raise type(error)(f"with {label}, {error}" if vary else str(error)) from None
        parent = next((name for name, role in given[0].follows.items() if role == "parent"), None)
        label, benchmark = next(iter(tried.items()))
        if index := self._try(self._rules(against), to, followed, by_id) if against else followed.get(parent or ""):
            label, benchmark = index.id, index._history
        return side_by_side(tried, label, benchmark, variant, _day(start) if start else EARLIEST)

    def _rules(self, rulebook: RulebookLike) -> IndexRules:
        if isinstance(rulebook, Mapping):
            return build_rulebook(dict(rulebook), registry=self._home.rulebooks)
        return series_as_index(self._home, str(rulebook)) or find_rulebook(self._home, str(rulebook))

    def _try(
        self,
        rules: IndexRules,
        to: DateLike | None,
        followed: dict[str, Index],
        given: Mapping[str, IndexRules] | None = None,
    ) -> Index:
        """`followed` keeps the indices that others follow, so that each is calculated once."""
        known = require_sources(self._home, [*(own for own in (given or {}).values() if own.id != rules.id), rules])

        def calculated(link: IndexRules) -> Index:
            for name in (name for name in link.follows if name in known and name not in followed):
                followed[name] = calculated(known[name])
            kind_of(link).require_base_date(self._inputs, link)
            market = kind_of(link).market(self._inputs)
            return _calculated(link, market, to, {name: followed[name] for name in link.follows if name in known})

        return calculated(rules)


def calculate(
    rulebook: RulebookLike,
    *,
    to: DateLike | None = None,
    underlying: Index | None = None,
    follows: Sequence[Index] = (),
    **tables: pd.DataFrame,
) -> Index:
    """Calculates an index from DataFrames, with no home and no Dagster.

    `rulebook` is a shipped id, a TOML file, or its fields as a dict. Each further keyword is an input table, such as
    `prices`. A strategy index takes its `underlying`, or a series in `index_levels`. `follows` has a basket's parts,
    the parent, and any index that `beta` names. Bad input raises `IndexPipelinesError`.
    """
    if isinstance(rulebook, Mapping):
        rules = build_rulebook(dict(rulebook))
    else:
        rules = load_rulebook(rulebooks_in(SHIPPED).get(str(rulebook)) or Path(rulebook))
    wanted = next((name for name, role in rules.follows.items() if role == "underlying"), None)
    followed = {index.id: index for index in follows} | ({wanted: underlying} if wanted and underlying else {})
    has_series = bool(rules.underlyings) and "index_levels" in tables
    if (underlying and not wanted) or (wanted and wanted not in followed and not has_series):
        raise InputError(
            "an index with an underlying needs underlying= or index_levels=, and no other index takes underlying=."
        )
    for name in () if has_series else rules.follows.keys() - followed:
        raise InputError(
            f"{rules.id} needs its {rules.follows[name]}, {name}. Calculate that, and pass it in follows=[...]."
        )
    market = market_of(tables, _LOG.warning)
    index = _calculated(rules, market, to, followed)
    weakref.finalize(index, market.forget)
    return index


def open_home(path: str | PathLike[str] | None = None, *, as_of: dt.datetime | None = None) -> Store:
    """Opens a home, by default the command line's. `as_of` gives it as it stood then; without a zone, in local time."""
    if path is not None and not Path(path).expanduser().is_dir():
        raise InputError(f"{path} is not a home. Check the path.")
    return Store(Home.at(None if path is None else Path(path)), as_of and as_of.astimezone(dt.UTC).replace(tzinfo=None))


def history_of(index: Index) -> History:
    """For the package's own use."""
    return index._history


def _calculated(rules: IndexRules, market: Market, to: DateLike | None, followed: Mapping[str, Index]) -> Index:
    try:
        histories = {name: index._history for name, index in followed.items()}
        history = calculated_history(rules, market, _day(to) if to else LATEST, histories)
    except DataError as error:
        raise type(error)(f"{rules.id}: {error}") from None
    return Index(history)


def _no_sources() -> pd.DataFrame:
    """Events that were given as a DataFrame came from no file."""
    return pd.DataFrame({"event_id": [], "file": [], "row": []}, dtype="str")


def _day(date: DateLike) -> Day:
    try:
        return as_day(dt.date.fromisoformat(date.strip()) if isinstance(date, str) else date)
    except (TypeError, ValueError):
        raise InputError(f"'{date}' is not a date. Write it as YYYY-MM-DD.") from None
