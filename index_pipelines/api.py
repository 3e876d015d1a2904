"""The Python API. Start with `calculate` for DataFrames, or with `open_home` for a home.

The commands that answer questions, such as `explain` and `why`, are built on this module.
"""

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
from index_pipelines.analytics.membership import Outlook, Why
from index_pipelines.analytics.reconciliation.breaks import Reconciliation, reconcile
from index_pipelines.analytics.segment_membership import explainer_for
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
from index_pipelines.store.queries.segments import segment_ids
from index_pipelines.store.registry import family_behind, find_rulebook, indices_read, require_sources, series_as_index
from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.tables import INPUT_KEYS, RESULT_KEYS

DateLike = str | dt.date
RulebookLike = str | PathLike[str] | Mapping[str, Any]

_LOG = logging.getLogger("index_pipelines")


class Index:
    """A calculated index. Get one from `calculate` or from `open_home(...).index(...)`.

    Wherever a method takes a date, it can be a `datetime.date` or text such as "2024-01-31". Wherever it takes a
    `variant`, that is a word such as "price" or "gross", and must be one that the rulebook lists.
    """

    def __init__(self, history: History, sources: Callable[[], pd.DataFrame] | None = None) -> None:
        self._history = history
        self._sources = sources

    @property
    def id(self) -> str:
        """Returns the id in the index's rulebook."""
        return self._history.rulebook.id

    def levels(self, variant: str | None = None, currency: str | None = None) -> pd.Series:
        """Returns the closing levels, indexed by date.

        Args:
            variant: The variant. The default is the rulebook's first.
            currency: The index currency, which is the default, or one of the rulebook's `extra_currencies`.
        """
        return self._history.level_rows(variant, currency)["level"]

    def segment(self, segment_id: str) -> "Index":
        """Returns one of the index's segments, which answers every question as an index does.

        Args:
            segment_id: One of the ids in the index's table "segments".
        """
        return Index(self._history.segment(segment_id), self._sources)

    def table(self, name: str) -> pd.DataFrame:
        """Returns a copy of one of the index's result tables.

        Args:
            name: The table's name, such as "weights", "adjustments" or "exceptions".
        """
        if name not in RESULT_SCHEMAS:
            raise InputError(f"'{name}' is not a result table. {suggestion(name, RESULT_SCHEMAS)}")
        rows = self._history.table(name).copy()
        if "security_id" in rows and len(rows):
            return as_then_known(rows, self._history.market().identifiers)
        return rows

    def constituents(self, date: DateLike | None = None, *, variant: str | None = None) -> pd.DataFrame:
        """Returns the members at a close, largest first, with their prices, index shares and weights.

        Args:
            date: A day on which the index has a level. The default is the last.
            variant: The variant whose holdings are shown. The default is the rulebook's first.
        """
        position = len(self._history.days) - 1 if date is None else self._history.position_of(_parse_day(date))
        return Panel(self._history, self._history.variant(variant), position, position).lines()

    def explain(
        self, date: DateLike, to: DateLike | None = None, *, variant: str | None = None
    ) -> attribution.Explanation:
        """Splits the level's move over a day or a period into its causes.

        An index of securities is split by member, and into price, currency and dividends. A strategy index is split
        into its underlying and what its rules add.

        Args:
            date: The day to explain, or the first day of the period. The move starts from the close before it.
            to: The last day of the period. By default, only `date` is explained.
            variant: The variant. The default is the rulebook's first.
        """
        history = self._history
        variant = history.variant(variant)
        start, end = attribution.span_of(history, _parse_day(date), None if to is None else _parse_day(to))
        return kind_of(history.rulebook).explain(history, variant, start, end, self._sources or _no_sources)

    def why(self, security_id: str, date: DateLike | None = None, *, coming: bool = False) -> Why:
        """Explains why a security is in or out of the index at a review, rule by rule.

        Args:
            security_id: The security to ask about.
            date: Chooses the review that is in force on this day. The default is the latest review. A day after the
                last level chooses the first coming review on or after that day.
            coming: Whether to preview the next review instead, on the latest data.
        """
        day = None if date is None else _parse_day(date)
        return explainer_for(self._history, day, coming=coming).why(security_id)

    def outlook(self, date: DateLike | None = None) -> Outlook:
        """Returns the securities that join and leave at a review, and those that are close to a limit.

        Args:
            date: Chooses the review that is in force on this day. By default, the coming review is previewed on the
                latest data.
        """
        day = None if date is None else _parse_day(date)
        return explainer_for(self._history, day, coming=date is None).outlook()

    def reconcile(
        self, published: pd.Series, *, variant: str | None = None, tolerance_bp: float = 1.0, rebase: bool = False
    ) -> Reconciliation:
        """Compares the levels with a published series, and tries explanations for each break.

        Args:
            published: The other side's levels, indexed by date.
            variant: The variant to compare. The default is the rulebook's first.
            tolerance_bp: The largest gap, in basis points, that does not count as a break.
            rebase: Whether to scale our levels to theirs on the first day that both have.
        """
        try:
            dates = pd.DatetimeIndex(published.index).tz_localize(None).normalize()
            series = published.set_axis(dates).astype(float).dropna()
        except (TypeError, ValueError):
            raise InputError("the published series must be numbers, indexed by date.") from None
        if series.empty or series.index.has_duplicates or not 0 <= tolerance_bp < float("inf"):
            raise InputError("reconcile needs one level for each date, and a tolerance of 0 or more.")
        history = self._history
        search = kind_of(history.rulebook).break_search
        return reconcile(history, history.variant(variant), series.sort_index(), tolerance_bp, search, rebase=rebase)

    def compare(
        self, other: "Index", *, variant: str | None = None, start: DateLike | None = None, end: DateLike | None = None
    ) -> comparison.Comparison:
        """Compares return, risk, turnover and members with another index's, over the days that both have.

        Args:
            other: The index to compare with.
            variant: The variant to compare. The default is the first that both indices have.
            start: The first day of the comparison. The default is the first that both have.
            end: The last day of the comparison. The default is the last that both have.
        """
        first_day = _parse_day(start) if start else EARLIEST
        last_day = _parse_day(end) if end else LATEST
        return comparison.compare(self._history, other._history, variant, first_day, last_day)


class Store:
    """A home that is open for reading. Get one from `open_home`.

    A store sees the home as it was at one moment, and holds no lock between calls.
    """

    def __init__(self, home: Home, as_of: dt.datetime | None) -> None:
        self._home = home
        self._inputs = Inputs(home.warehouse, as_of)
        self._inputs_at = cache(lambda moment: Inputs(home.warehouse, moment))

    def ids(self) -> list[str]:
        """Returns the ids of the indices and the segments that have levels in the home."""
        with self._home.warehouse.reading() as reader:
            return sorted([*indices_calculated(reader, self._inputs.as_of), *segment_ids(reader, self._inputs.as_of)])

    def table(self, name: str) -> pd.DataFrame:
        """Returns a whole input or result table. A result table has the rows of every index.

        Args:
            name: The table's name, such as "prices" or "levels".
        """
        if name not in INPUT_KEYS | RESULT_KEYS:
            raise InputError(f"'{name}' is not a table. {suggestion(name, INPUT_KEYS | RESULT_KEYS)}")
        with self._home.warehouse.reading() as reader:
            return reader.table(name, as_of=self._inputs.as_of)

    def index(self, index_id: str) -> Index:
        """Returns an index as it is published, with the inputs that it was calculated on.

        Args:
            index_id: One of the ids that `ids` returns.
        """
        known_ids = self.ids()
        if index_id not in known_ids:
            raise InputError(
                f"no index '{index_id}' has levels in {self._home.path}. {suggestion(index_id, known_ids)}".rstrip()
            )
        history, inputs = stored_history(self._home.warehouse, index_id, self._inputs.as_of, self._inputs_at)

        def sources() -> pd.DataFrame:
            with self._home.warehouse.reading() as reader:
                return event_sources(reader, inputs.as_of)

        return Index(history, sources)

    def calculate(self, rulebook: RulebookLike, *, to: DateLike | None = None) -> Index:
        """Calculates a rulebook on the home's inputs. Nothing is stored or published.

        Args:
            rulebook: The id of an index or a segment, the path of a TOML file, or a rulebook's fields as a dict.
            to: The last day to calculate. By default, the levels run as far as the data does.
        """
        if isinstance(rulebook, str) and (family := family_behind(self._home, rulebook)):
            return self._calculate_trial(family, to, {}).segment(rulebook)
        return self._calculate_trial(self._load_rules(rulebook), to, {})

    def backtest(
        self,
        *rulebooks: RulebookLike,
        vary: Mapping[str, Sequence[Any]] | None = None,
        against: RulebookLike | None = None,
        variant: str | None = None,
        start: DateLike | None = None,
        to: DateLike | None = None,
    ) -> Backtest:
        """Calculates several rulebooks side by side, on one reading of the market. Nothing is stored or published.

        Args:
            rulebooks: The rulebooks to try. Each is an id, a path or a dict, as for `calculate`.
            vary: Values to try for some fields, as in `{"selection.count": [30, 50]}`. Every combination is tried.
            against: The rulebook that tracking error is measured against. The default is the first rulebook's
                parent, or else the first rulebook.
            variant: The variant to compare. The default is the first that all the rulebooks have.
            start: The first day of the comparison. Each index is still calculated from its base date.
            to: The last day to calculate. By default, the levels run as far as the data does.
        """
        given_rules = [self._load_rules(rulebook) for rulebook in rulebooks]
        if not given_rules:
            raise InputError("backtest needs a rulebook to try.")
        followed: dict[str, Index] = {}
        rules_by_id = {rules.id: rules for rules in given_rules}
        histories = {}
        for label, rules in variations(given_rules, vary or {}):
            try:
                histories[label] = self._calculate_trial(rules, to, followed, rules_by_id)._history
            except DataError as error:
                raise error.with_prefix(f"with {label}, " if vary else "") from None

        benchmark_index: Index | None
        if isinstance(against, str) and family_behind(self._home, against):
            benchmark_index = self.calculate(against, to=to)
        elif against:
            benchmark_index = self._calculate_trial(self._load_rules(against), to, followed, rules_by_id)
        else:
            benchmark_index = followed.get(_followed_id(given_rules[0], "parent") or "")
        if benchmark_index:
            benchmark_label = benchmark_index.id
            benchmark = benchmark_index._history
        else:
            benchmark_label, benchmark = next(iter(histories.items()))
        return side_by_side(histories, benchmark_label, benchmark, variant, _parse_day(start) if start else EARLIEST)

    def _load_rules(self, rulebook: RulebookLike) -> IndexRules:
        """Returns the rules that a dict, a file or an id stands for. A loaded series gets rules that follow it."""
        if isinstance(rulebook, Mapping):
            return build_rulebook(dict(rulebook), registry=self._home.rulebooks)
        return series_as_index(self._home, str(rulebook)) or find_rulebook(self._home, str(rulebook))

    def _calculate_trial(
        self,
        rules: IndexRules,
        to: DateLike | None,
        followed: dict[str, Index],
        other_rules: Mapping[str, IndexRules] | None = None,
    ) -> Index:
        """Calculates a rulebook in memory on the home's inputs, after the indices that it follows.

        `followed` caches those indices by id, so that each is calculated once. `other_rules` are the other rulebooks
        of the same back-test, which this one may follow even if they are not registered.
        """
        others = [other for other in (other_rules or {}).values() if other.id != rules.id]
        rules_by_id = require_sources(self._home, [*others, rules])

        def calculate_with_sources(rulebook: IndexRules) -> Index:
            # An id with no rules is a loaded series, which needs no calculation.
            for index_id in indices_read(self._home, rulebook, rules_by_id.values()).keys() & rules_by_id:
                if index_id not in followed:
                    followed[index_id] = calculate_with_sources(rules_by_id[index_id])
            for name in rulebook.follows.keys() - followed:
                if family := family_behind(self._home, name, rules_by_id.values()):
                    followed[name] = followed[family.id].segment(name)
            source_ids = [index_id for index_id in rulebook.follows if index_id in followed]
            kind_of(rulebook).require_base_date(self._inputs, rulebook)
            market = kind_of(rulebook).market(self._inputs)
            return _calculate_index(rulebook, market, to, {index_id: followed[index_id] for index_id in source_ids})

        return calculate_with_sources(rules)


def calculate(
    rulebook: RulebookLike,
    *,
    to: DateLike | None = None,
    underlying: Index | None = None,
    follows: Sequence[Index] = (),
    **tables: pd.DataFrame,
) -> Index:
    """Calculates an index from DataFrames, with no home and no Dagster.

    Args:
        rulebook: A shipped id, the path of a TOML file, or a rulebook's fields as a dict.
        to: The last day to calculate. By default, the levels run as far as the data does.
        underlying: The index that a strategy index follows. It can be a series in `index_levels=` instead.
        follows: Any other indices that the rulebook reads: a basket's parts, the parent, or an index that `beta` names.
        tables: The input tables, each under its name, such as `securities=` and `prices=`.

    Raises:
        IndexPipelinesError: If the rulebook or the data is faulty.
    """
    if isinstance(rulebook, Mapping):
        rules = build_rulebook(dict(rulebook))
    else:
        rules = load_rulebook(rulebooks_in(SHIPPED).get(str(rulebook)) or Path(rulebook))
    underlying_id = _followed_id(rules, "underlying")
    followed = {index.id: index for index in follows}
    if underlying_id and underlying:
        followed[underlying_id] = underlying
    has_series = bool(rules.underlyings) and "index_levels" in tables
    has_needless_underlying = underlying and not underlying_id
    lacks_underlying = underlying_id and underlying_id not in followed and not has_series
    if has_needless_underlying or lacks_underlying:
        raise InputError(
            "an index with an underlying needs underlying= or index_levels=, and no other index takes underlying=."
        )
    if not has_series:
        for index_id in rules.follows.keys() - followed:
            role = rules.follows[index_id]
            raise InputError(f"{rules.id} needs its {role}, {index_id}. Calculate that, and pass it in follows=[...].")
    market = market_of(tables, _LOG.warning)
    index = _calculate_index(rules, market, to, followed)
    weakref.finalize(index, market.forget)
    return index


def open_home(path: str | PathLike[str] | None = None, *, as_of: dt.datetime | None = None) -> Store:
    """Opens a home for reading.

    Args:
        path: The home's folder. The default is the command line's: `$INDEX_PIPELINES_HOME`, or else `./index-home`.
        as_of: Shows the home as it was at this time, and not as it is now. A time with no zone is local time.
    """
    if path is not None and not Path(path).expanduser().is_dir():
        raise InputError(f"{path} is not a home. Check the path.")
    home = Home.at(None if path is None else Path(path))
    as_of_in_utc = as_of.astimezone(dt.UTC).replace(tzinfo=None) if as_of else None
    return Store(home, as_of_in_utc)


def history_of(index: Index) -> History:
    """Returns the `History` behind an index. This is for the package's own use, and is not public."""
    return index._history


def _calculate_index(rules: IndexRules, market: Market, to: DateLike | None, followed: Mapping[str, Index]) -> Index:
    """Calculates one index in memory, and starts the message of any data error with the index's id."""
    try:
        histories = {index_id: index._history for index_id, index in followed.items()}
        history = calculated_history(rules, market, _parse_day(to) if to else LATEST, histories)
    except DataError as error:
        raise error.with_prefix(f"{rules.id}: ") from None
    return Index(history)


def _followed_id(rules: IndexRules, role: str) -> str | None:
    """Returns the id of the index that a rulebook follows in a role, such as `parent`, or None if there is none."""
    return next((index_id for index_id, index_role in rules.follows.items() if index_role == role), None)


def _no_sources() -> pd.DataFrame:
    """Returns an empty table of the files that events came from, for events that were given as a DataFrame."""
    return pd.DataFrame({"event_id": [], "file": [], "row": []}, dtype="str")


def _parse_day(date: DateLike) -> Day:
    try:
        return as_day(dt.date.fromisoformat(date.strip()) if isinstance(date, str) else date)
    except (TypeError, ValueError):
        raise InputError(f"'{date}' is not a date. Write it as YYYY-MM-DD.") from None
