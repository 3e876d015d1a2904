"""Explanations that have to do with a corporate action."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, Hypothesis
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import as_days, positions
from index_pipelines.market.kinds import ACTIONS, Action
from index_pipelines.rulebook.treatments import Treatment

_SPLITS = np.array([1.05, 1.1, 1.2, 1.25, 4 / 3, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_SETTINGS = {
    Action.ORDINARY_DIVIDEND: ["ordinary_dividend"],
    Action.SPECIAL_DIVIDEND: ["special_dividend"],
    Action.SPIN_OFF: ["spin_off", "child_joins"],
    Action.RIGHTS: ["rights"],
    Action.BUYBACK: ["buyback"],
    Action.SPLIT: ["split"],
    Action.MERGER: ["merger"],
    Action.REMOVAL: ["bankruptcy_without_close"],
}
# A large index has hundreds of dividends a week. Those nearest the gap in size are tried.
_MOST_EVENTS, _MOST_GUESSES = 8, 5


def known_events(window: BreakWindow) -> Iterator[Hypothesis]:
    """One of our events is missing from their levels, doubled, on another day, or treated in another way."""
    scenario, events = window.scenario, window.scenario.events
    live = events[(events["status"] != "cancelled") & events["security_id"].isin(window.panel.grid.ids)]
    live = live.assign(row=window.days.searchsorted(as_days(live["ex_date"])))
    live = live[(live["row"] > 0) & (live["row"] < len(window.days))]
    settings: set[str] = set()
    for label, event in _likeliest(window, live).to_dict("index").items():
        security_id, action = event["security_id"], ACTIONS[event["kind"]]
        noun = "dividend" if action <= Action.SPECIAL_DIVIDEND else "split" if action == Action.SPLIT else "event"
        named, others = f"the {event['kind']} of {security_id}", events.drop(label)
        row = event.pop("row")

        def changed(others: pd.DataFrame = others, event: dict[Any, Any] = event, **terms: Any) -> Scenario:
            return with_event(scenario, others, **event | terms)

        for target in positions(window.steps != 0) if row == window.row else [window.row]:
            if 0 < abs(target - row) <= 5:
                when = (
                    f"{abs(target - row)} day{'s' * (abs(target - row) > 1)} {'later' if target > row else 'earlier'}"
                )
                yield Hypothesis(
                    f"misdated_{noun}",
                    f"they take {named} {when} than we do",
                    security_id,
                    changed(ex_date=window.days[target]),
                )
        if abs(row - window.row) > 1:
            continue
        settings.update(_SETTINGS.get(action, ()))
        twins = (
            (others["security_id"] == security_id)
            & (others["kind"] == event["kind"])
            & (others["ex_date"] == event["ex_date"])
        )
        without = scenario.given(corporate_actions=others)
        if (twins & (others["status"] != "cancelled")).any():
            yield Hypothesis(f"doubled_{noun}", f"we have {named} twice", security_id, without)
        else:
            yield Hypothesis(f"missed_{noun}", f"their levels lack {named}", security_id, without)
        if noun != "event":
            twice = changed(events, event_id="again")
            yield Hypothesis(f"doubled_{noun}", f"they take {named} twice", security_id, twice, plausibility=-1)
        if noun == "split":
            inverse = changed(new_shares=event["old_shares"], old_shares=event["new_shares"])
            yield Hypothesis("inverted_split", f"the ratio of {named} is inverted on one side", security_id, inverse)
        if noun == "dividend" and row == window.row:
            other = "special_dividend" if action == Action.ORDINARY_DIVIDEND else "cash_dividend"
            yield Hypothesis(
                "treatment", f"they take {named} as a {other}", security_id, changed(kind=other), plausibility=-0.5
            )
            with suppress(DataError, ZeroDivisionError):
                amount = solved(
                    window, lambda size, changed=changed: changed(amount=size), event["amount"], event["amount"] * 1.1
                )
                if amount > 0:
                    text = f"they have {amount:.6g} for {named}, and we {event['amount']:.6g}"
                    yield Hypothesis(
                        "wrong_amount", text, security_id, changed(amount=amount), fitted=True, plausibility=-1
                    )
    yield from _other_treatments(scenario, settings)


def _likeliest(window: BreakWindow, events: pd.DataFrame) -> pd.DataFrame:
    panel = window.panel
    columns = pd.Index(panel.grid.ids).get_indexer(pd.Index(events["security_id"]))
    value = np.maximum(panel.value[window.row - 1], panel.value[window.row])[columns] / panel.value[window.row].sum()
    size = value * (events["amount"] / panel.grid.close[window.row - 1, columns]).fillna(0.5)
    distance = np.abs(np.log((size + 1e-12) / (abs(window.steps[window.row]) + 1e-12))) + 0.5 * (
        events["row"] != window.row
    )
    return events.iloc[np.argsort(distance.to_numpy(), kind="stable")[:_MOST_EVENTS]]


def earlier_events(window: BreakWindow) -> Iterator[Hypothesis]:
    """Another treatment of an earlier event left them with other holdings, which have now drifted apart."""
    taken = window.history.table("adjustments")
    actions = {ACTIONS[kind] for kind in taken["kind"][taken["date"] <= window.day].unique() if kind in ACTIONS}
    for hypothesis in _other_treatments(
        window.scenario, {name for action in actions for name in _SETTINGS.get(action, ())}
    ):
        yield replace(hypothesis, text=hypothesis.text.replace("treat it", "treat an earlier event"))


def _other_treatments(scenario: Scenario, settings: set[str]) -> Iterator[Hypothesis]:
    treatment = scenario.rulebook.treatment.model_dump(exclude_none=True)
    for setting in sorted(settings):
        for choice in get_args(Treatment.model_fields[setting].annotation):
            if choice != treatment[setting]:
                text = f'they treat it as {setting} = "{choice}", and we as "{treatment[setting]}"'
                yield Hypothesis(
                    "treatment", text, None, scenario.under(treatment=treatment | {setting: choice}), everywhere=True
                )


def unknown_events(window: BreakWindow) -> Iterator[Hypothesis]:
    """They have a split or a dividend that our data lacks."""
    scenario, panel, row = window.scenario, window.panel, window.row
    held = np.flatnonzero(panel.opening[row] > 0)
    with np.errstate(divide="ignore"):
        moves = np.log(panel.value_at_old_rates[row, held] / panel.opening[row, held])
    moves = np.nan_to_num(moves - np.median(moves), neginf=0.0)
    index_events = panel.grid.index_events
    splitting = np.isin(panel.grid.securities[held], index_events.security[index_events.action == Action.SPLIT])
    for at in (at for at in np.argsort(-np.abs(moves))[:3] if not splitting[at]):
        security_id = panel.grid.ids[held[at]]
        for ratio in _SPLITS[np.argsort(np.abs(np.log(_SPLITS) - abs(moves[at])))[:3]] if abs(moves[at]) > 0.04 else ():
            new, old = (ratio, 1.0) if moves[at] < 0 else (1.0, ratio)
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

    if (step := window.steps[row]) <= 0:
        return
    yields = step * panel.opening[row].sum() / panel.opening[row, held]
    odds = np.where(yields < 0.6, _dividend_odds(window, held, yields, moves), -np.inf)
    kind = "special_dividend" if scenario.variant == "price" else "cash_dividend"
    for at in (at for at in np.argsort(-odds)[:_MOST_GUESSES] if np.isfinite(odds[at])):
        security_id, guess = panel.grid.ids[held[at]], yields[at] * panel.grid.close[row - 1, held[at]]

        def paying(amount: float, security_id: str = security_id) -> Scenario:
            return with_event(
                scenario, scenario.events, security_id=security_id, ex_date=window.day, kind=kind, amount=amount
            )

        with suppress(DataError, ZeroDivisionError):
            amount = solved(window, paying, 0.0, guess)
            what = "a special dividend or spin-off" if scenario.variant == "price" else "a dividend"
            text = f"we lack {what} of {security_id}, of about {amount:.4g} a share"
            yield Hypothesis(
                "missed_dividend",
                text,
                security_id,
                paying(amount),
                fitted=True,
                plausibility=np.tanh(odds[at] / 50) - 1.2,
            )


def _dividend_odds(window: BreakWindow, held: np.ndarray, yields: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Log odds that each member paid: from how its price fell, and from the size and season of its other dividends."""
    panel, events = window.panel, window.scenario.events
    spread = max(1.5 * float(np.median(np.abs(moves))), 0.005)
    odds = 2.5 * (np.log1p((moves / spread) ** 2 / 4) - np.log1p(((moves + yields) / spread) ** 2 / 4))
    paid = events[events["kind"].map(ACTIONS).le(Action.SPECIAL_DIVIDEND) & (events["amount"] > 0)]
    history = dict(list(paid.assign(away=(paid["ex_date"] - pd.Timestamp(window.day)).dt.days).groupby("security_id")))
    for at, column in enumerate(held):
        if (own := history.get(panel.grid.ids[column])) is None:
            odds[at] -= 3 * bool(history) + 0.5 * np.log(yields[at] / 0.02) ** 2 / 2
            continue
        away, amount = own["away"].abs().to_numpy(), yields[at] * panel.grid.close[window.row - 1, column]
        in_season = np.minimum(away % 364, -away % 364) <= 10
        odds[at] += 3 * (in_season & (away > 30)).any() - 4 * (away <= 30).any()
        odds[at] -= min(np.abs(np.log(amount / own["amount"].to_numpy())).min() ** 2 * 2, 6)
    return np.asarray(odds)


def solved(window: BreakWindow, world_of: Any, ours: float, guess: float) -> float:
    """The size at which a scenario gives the break's step. At `ours` it gives none. Two secant steps are enough."""
    (low, at_low), high = (ours, 0.0), guess
    for _ in range(2):
        at_high = window.step_of(world_of(high))
        if at_high == at_low:
            raise ZeroDivisionError
        low, at_low, high = (
            high,
            at_high,
            high + (float(window.steps[window.row]) - at_high) * (high - low) / (at_high - at_low),
        )
    return high


def with_event(scenario: Scenario, events: pd.DataFrame, **terms: Any) -> Scenario:
    """The scenario with some events, and one more."""
    added = pd.DataFrame([{"event_id": "tried"} | terms]).reindex(columns=events.columns).astype(events.dtypes)
    return scenario.given(corporate_actions=pd.concat([events, added], ignore_index=True))
