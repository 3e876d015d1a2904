"""Proposes explanations of a break that have to do with a corporate action."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, Hypothesis
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats, Ints, as_days, positions
from index_pipelines.market.kinds import ACTIONS, Action
from index_pipelines.rulebook.treatments import Treatment

_USUAL_SPLIT_RATIOS = np.array(
    [1.05, 1.1, 1.2, 1.25, 4 / 3, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100]
)
# The settings of a treatment that govern each action.
_SETTINGS_BY_ACTION = {
    Action.ORDINARY_DIVIDEND: ["ordinary_dividend"],
    Action.SPECIAL_DIVIDEND: ["special_dividend"],
    Action.SPIN_OFF: ["spin_off", "child_joins"],
    Action.RIGHTS: ["rights"],
    Action.BUYBACK: ["buyback"],
    Action.SPLIT: ["split"],
    Action.MERGER: ["merger"],
    Action.REMOVAL: ["bankruptcy_without_close"],
}
# A large index has hundreds of dividends a week, so only this many events, the nearest to the gap in size, are tried.
_MOST_EVENTS = 8
_MOST_DAYS_MISDATED = 5
# A missed split is tried for this many members, with this many ratios each, if their log move is above the smallest.
_MOST_SPLIT_GUESSES = 3
_SMALLEST_SPLIT_MOVE = 0.04
# A missed dividend is tried for this many members, if it would be less than this fraction of their price.
_MOST_DIVIDEND_GUESSES = 5
_LARGEST_YIELD = 0.6


def known_events(window: BreakWindow) -> Iterator[Hypothesis]:
    """Yields hypotheses that they lack one of our events, or have it twice, on another day or in another way."""
    events = window.scenario.events
    nearby = events[(events["status"] != "cancelled") & events["security_id"].isin(window.panel.grid.ids)]
    nearby = nearby.assign(row=window.days.searchsorted(as_days(nearby["ex_date"])))
    nearby = nearby[(nearby["row"] > 0) & (nearby["row"] < len(window.days))]
    settings: set[str] = set()
    for label, event in _likeliest_events(window, nearby).to_dict("index").items():
        row = event.pop("row")
        other_events = events.drop(label)
        yield from _misdated(window, event, row, other_events)
        if abs(row - window.row) <= 1:
            settings.update(_SETTINGS_BY_ACTION.get(ACTIONS[event["kind"]], ()))
            yield from _missed_or_altered(window, event, row, other_events)
    yield from _other_treatments(window.scenario, settings)


def _misdated(window: BreakWindow, event: dict[Any, Any], row: int, other_events: pd.DataFrame) -> Iterator[Hypothesis]:
    """Yields hypotheses that they apply an event, which we have on the window's day `row`, on another day.

    An event on the day of the break is moved to each day on which the gap changes. Any other is moved to the break.
    """
    their_rows = positions(window.steps != 0) if row == window.row else [window.row]
    for their_row in their_rows:
        days_apart = abs(their_row - row)
        if 0 < days_apart <= _MOST_DAYS_MISDATED:
            days = "1 day" if days_apart == 1 else f"{days_apart} days"
            direction = "later" if their_row > row else "earlier"
            yield Hypothesis(
                f"misdated_{_noun_of(event)}",
                f"they take {_describe(event)} {days} {direction} than we do",
                event["security_id"],
                with_event(window.scenario, other_events, **event | {"ex_date": window.days[their_row]}),
            )


def _missed_or_altered(
    window: BreakWindow, event: dict[Any, Any], row: int, other_events: pd.DataFrame
) -> Iterator[Hypothesis]:
    """Yields hypotheses that an event near the break is missing or doubled on one side, or has other terms."""
    scenario = window.scenario
    security_id = event["security_id"]
    noun = _noun_of(event)
    description = _describe(event)

    def with_terms(**terms: Any) -> Scenario:
        return with_event(scenario, other_events, **event | terms)

    is_twin = (
        (other_events["security_id"] == security_id)
        & (other_events["kind"] == event["kind"])
        & (other_events["ex_date"] == event["ex_date"])
    )
    without_event = scenario.with_tables(corporate_actions=other_events)
    if (is_twin & (other_events["status"] != "cancelled")).any():
        yield Hypothesis(f"doubled_{noun}", f"we have {description} twice", security_id, without_event)
    else:
        yield Hypothesis(f"missed_{noun}", f"their levels lack {description}", security_id, without_event)
    if noun != "event":
        twice = with_event(scenario, scenario.events, **event | {"event_id": "again"})
        yield Hypothesis(f"doubled_{noun}", f"they take {description} twice", security_id, twice, plausibility=-1)
    if noun == "split":
        inverse = with_terms(new_shares=event["old_shares"], old_shares=event["new_shares"])
        yield Hypothesis("inverted_split", f"the ratio of {description} is inverted on one side", security_id, inverse)
    if noun == "dividend" and row == window.row:
        other_kind = "special_dividend" if ACTIONS[event["kind"]] == Action.ORDINARY_DIVIDEND else "cash_dividend"
        text = f"they take {description} as a {other_kind}"
        yield Hypothesis("treatment", text, security_id, with_terms(kind=other_kind), plausibility=-0.5)
        with suppress(DataError, ZeroDivisionError):
            our_amount = event["amount"]
            amount = solve_for_step(window, lambda size: with_terms(amount=size), our_amount, our_amount * 1.1)
            if amount > 0:
                text = f"they have {amount:.6g} for {description}, and we {our_amount:.6g}"
                yield Hypothesis(
                    "wrong_amount", text, security_id, with_terms(amount=amount), fitted=True, plausibility=-1
                )


def _noun_of(event: dict[Any, Any]) -> str:
    """Returns the word for an event in a cause's kind, such as `missed_split`: `dividend`, `split` or `event`."""
    action = ACTIONS[event["kind"]]
    if action <= Action.SPECIAL_DIVIDEND:
        return "dividend"
    return "split" if action == Action.SPLIT else "event"


def _describe(event: dict[Any, Any]) -> str:
    return f"the {event['kind']} of {event['security_id']}"


def _likeliest_events(window: BreakWindow, events: pd.DataFrame) -> pd.DataFrame:
    """Returns the events whose effect on the level is nearest in size to the break, favouring those on its day."""
    panel = window.panel
    row = window.row
    columns = pd.Index(panel.grid.ids).get_indexer(pd.Index(events["security_id"]))
    weight = np.maximum(panel.value[row - 1], panel.value[row])[columns] / panel.value[row].sum()
    # An event with no amount, such as a split, is taken to concern half of the member's value.
    size = weight * (events["amount"] / panel.grid.close[row - 1, columns]).fillna(0.5)
    size_mismatch = np.abs(np.log((size + 1e-12) / (abs(window.steps[row]) + 1e-12)))
    distance = size_mismatch + np.where(events["row"] != row, 0.5, 0.0)
    return events.iloc[np.argsort(distance.to_numpy(), kind="stable")[:_MOST_EVENTS]]


def earlier_events(window: BreakWindow) -> Iterator[Hypothesis]:
    """Yields hypotheses that they treated an earlier event in another way, so that their holdings drift from ours."""
    adjustments = window.history.table("adjustments")
    kinds = adjustments["kind"][adjustments["date"] <= window.day].unique()
    actions = {ACTIONS[kind] for kind in kinds if kind in ACTIONS}
    settings = {setting for action in actions for setting in _SETTINGS_BY_ACTION.get(action, ())}
    yield from _other_treatments(window.scenario, settings, event="an earlier event")


def _other_treatments(scenario: Scenario, settings: set[str], event: str = "it") -> Iterator[Hypothesis]:
    """Yields a hypothesis for each other value of these settings of the treatment. `event` goes into its text."""
    treatment = scenario.rulebook.treatment.model_dump(exclude_none=True)
    for setting in sorted(settings):
        for choice in get_args(Treatment.model_fields[setting].annotation):
            if choice != treatment[setting]:
                text = f'they treat {event} as {setting} = "{choice}", and we as "{treatment[setting]}"'
                other_scenario = scenario.with_rules(treatment=treatment | {setting: choice})
                yield Hypothesis(
                    "treatment", text, None, other_scenario, subject=f"{setting}={choice}", everywhere=True
                )


def unknown_events(window: BreakWindow) -> Iterator[Hypothesis]:
    """Yields hypotheses that they have a split or a dividend that our data lacks."""
    panel = window.panel
    row = window.row
    held = np.flatnonzero(panel.opening[row] > 0)
    with np.errstate(divide="ignore"):
        moves = np.log(panel.value_at_old_rates[row, held] / panel.opening[row, held])
    # The median is the market's move, so what is left is each member's own.
    moves = np.nan_to_num(moves - np.median(moves), neginf=0.0)
    yield from _missed_splits(window, held, moves)
    yield from _missed_dividends(window, held, moves)


def _missed_splits(window: BreakWindow, held: Ints, moves: Floats) -> Iterator[Hypothesis]:
    """Yields a split at each of the nearest usual ratios, for the members that moved most and have no split on file.

    `held` has the members' columns in the panel, and `moves` has their log returns on the day of the break.
    """
    scenario = window.scenario
    grid = window.panel.grid
    has_split = np.isin(grid.securities[held], grid.index_events.security[grid.index_events.action == Action.SPLIT])
    for member in np.argsort(-np.abs(moves))[:_MOST_SPLIT_GUESSES]:
        move = moves[member]
        if has_split[member] or abs(move) <= _SMALLEST_SPLIT_MOVE:
            continue
        security_id = grid.ids[held[member]]
        nearest_first = np.argsort(np.abs(np.log(_USUAL_SPLIT_RATIOS) - abs(move)))
        for ratio in _USUAL_SPLIT_RATIOS[nearest_first[:_MOST_SPLIT_GUESSES]]:
            # A fall suggests a split, and a rise a consolidation.
            new, old = (ratio, 1.0) if move < 0 else (1.0, ratio)
            split = with_event(
                scenario,
                scenario.events,
                security_id=security_id,
                ex_date=window.day,
                kind="split",
                new_shares=new,
                old_shares=old,
            )
            yield Hypothesis(
                "missed_split", f"we lack a {new:.4g}-for-{old:.4g} split of {security_id}", security_id, split
            )


def _missed_dividends(window: BreakWindow, held: Ints, moves: Floats) -> Iterator[Hypothesis]:
    """Yields a dividend that would fill the gap, for each of the members that are most likely to have paid one."""
    panel = window.panel
    row = window.row
    step = window.steps[row]
    if step <= 0:
        return
    # The dividend, as a fraction of its price, that each member would have to pay to cause the step alone.
    yields = step * panel.opening[row].sum() / panel.opening[row, held]
    odds = np.where(yields < _LARGEST_YIELD, _dividend_odds(window, held, yields, moves), -np.inf)
    description = "a special dividend or spin-off" if window.scenario.variant == "price" else "a dividend"
    for member in np.argsort(-odds)[:_MOST_DIVIDEND_GUESSES]:
        if not np.isfinite(odds[member]):
            continue
        security_id = panel.grid.ids[held[member]]
        guess = yields[member] * panel.grid.close[row - 1, held[member]]
        scenario_paying = partial(_with_dividend, window, security_id)
        with suppress(DataError, ZeroDivisionError):
            amount = solve_for_step(window, scenario_paying, 0.0, guess)
            yield Hypothesis(
                "missed_dividend",
                f"we lack {description} of {security_id}, of about {amount:.4g} a share",
                security_id,
                scenario_paying(amount),
                fitted=True,
                # This maps the odds to a range below zero, so that an event that is on file ranks first.
                plausibility=np.tanh(odds[member] / 50) - 1.2,
            )


def _with_dividend(window: BreakWindow, security_id: str, amount: float) -> Scenario:
    """Returns the window's scenario with one more dividend on the day of the break, of a kind that moves its level."""
    scenario = window.scenario
    kind = "special_dividend" if scenario.variant == "price" else "cash_dividend"
    return with_event(scenario, scenario.events, security_id=security_id, ex_date=window.day, kind=kind, amount=amount)


def _dividend_odds(window: BreakWindow, held: Ints, yields: Floats, moves: Floats) -> Floats:
    """Returns rough log odds that each member paid the dividend in `yields` on the day of the break.

    The evidence is how the member's price moved, and the size and season of its other dividends. The numbers are
    heuristic weights, which only order the guesses.
    """
    panel = window.panel
    events = window.scenario.events
    # Under a fat-tailed distribution of returns, is the move more likely with the dividend added back than without?
    spread = max(1.5 * float(np.median(np.abs(moves))), 0.005)
    odds = 2.5 * (np.log1p((moves / spread) ** 2 / 4) - np.log1p(((moves + yields) / spread) ** 2 / 4))
    dividends = events[events["kind"].map(ACTIONS).le(Action.SPECIAL_DIVIDEND) & (events["amount"] > 0)]
    dividends = dividends.assign(days_away=(dividends["ex_date"] - pd.Timestamp(window.day)).dt.days)
    dividends_by_security = dict(list(dividends.groupby("security_id")))
    for member, column in enumerate(held):
        member_dividends = dividends_by_security.get(panel.grid.ids[column])
        if member_dividends is None:
            # A member with no dividend on file is an unlikely payer if others have some, or at a yield far from 2%.
            non_payer_penalty = 3 if dividends_by_security else 0
            odds[member] -= non_payer_penalty + 0.5 * np.log(yields[member] / 0.02) ** 2 / 2
            continue
        # A dividend within ten days of this date in another year (of 52 weeks) speaks for one now, and a dividend
        # within 30 days speaks against.
        days_away = member_dividends["days_away"].abs().to_numpy()
        in_season = np.minimum(days_away % 364, -days_away % 364) <= 10
        season_bonus = 3 if (in_season & (days_away > 30)).any() else 0
        recent_penalty = 4 if (days_away <= 30).any() else 0
        odds[member] += season_bonus - recent_penalty
        # An amount that is unlike any of the member's other dividends also speaks against.
        amount = yields[member] * panel.grid.close[window.row - 1, column]
        size_mismatch = np.abs(np.log(amount / member_dividends["amount"].to_numpy())).min()
        odds[member] -= min(size_mismatch**2 * 2, 6)
    return np.asarray(odds)


def solve_for_step(window: BreakWindow, scenario_of: Callable[[float], Scenario], ours: float, guess: float) -> float:
    """Returns the size, such as a dividend's amount, for which `scenario_of(size)` causes the step of the break.

    The size `ours` causes no step. The step is nearly linear in the size, so two secant steps from `guess` are enough.
    If the size has no effect, a `ZeroDivisionError` is raised.
    """
    target_step = float(window.steps[window.row])
    previous_size = ours
    previous_step = 0.0
    size = guess
    for _ in range(2):
        step = window.step_of(scenario_of(size))
        if step == previous_step:
            raise ZeroDivisionError
        next_size = size + (target_step - step) * (size - previous_size) / (step - previous_step)
        previous_size = size
        previous_step = step
        size = next_size
    return size


def with_event(scenario: Scenario, events: pd.DataFrame, **terms: Any) -> Scenario:
    """Returns the scenario with `events` in place of its own, and with one more event that has these terms."""
    added = pd.DataFrame([{"event_id": "tried"} | terms]).reindex(columns=events.columns).astype(events.dtypes)
    return scenario.with_tables(corporate_actions=pd.concat([events, added], ignore_index=True))
