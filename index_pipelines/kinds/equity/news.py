"""Finds the news in a published day of an equity index: a review that is released, and changes between reviews."""

import datetime as dt
import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from index_pipelines.kinds.equity.published_days import PublishedDay
from index_pipelines.kinds.news import News
from index_pipelines.market.arrays import ONE_DAY, as_day
from index_pipelines.market.kinds import ACTIONS, Action, kinds_of
from index_pipelines.market.renaming import as_then_known
from index_pipelines.rulebook.treatments import Treatment

# These come every few days, and the day's files show them.
_ROUTINE = ("review", "share_update", *kinds_of(Action.ORDINARY_DIVIDEND, Action.NONE))
_MOST_NAMED = 5
_SETTING_FOR_ACTION = {
    Action.SPECIAL_DIVIDEND: "special_dividend",
    Action.SPLIT: "split",
    Action.RIGHTS: "rights",
    Action.BUYBACK: "buyback",
    Action.SPIN_OFF: "spin_off",
    Action.MERGER: "merger",
}


def news_of(day: PublishedDay, tables: Mapping[str, pd.DataFrame], todays_adjustments: pd.DataFrame) -> list[News]:
    """Returns all that is current on a day, given its client files. Some of it will have been announced before."""
    changes = [rows for rows in (todays_adjustments, day.next_adjustments) if rows is not None and len(rows)]
    news = [item for rows in changes for item in _changes(day, rows)]
    # The day is the base date if the review is implemented on it, and then nobody joins or leaves.
    if "trades" in tables and day.stored.day > day.rulebook.base_date:
        news.append(_review(day, tables["trades"], tables["pro_forma"]))
    if (day.rulebook.notice_days or 0) > 1:
        news += _coming_events(day, tables["corporate_actions"])
    return news


def _sessions_until(day: PublishedDay, effective: dt.date) -> int:
    today = as_day(day.stored.day)
    return (
        len(day.index_market.calendar.between(today + ONE_DAY, as_day(effective))) if effective > day.stored.day else 0
    )


def _review(day: PublishedDay, trades: pd.DataFrame, pro_forma: pd.DataFrame) -> News:
    implemented = trades["implementation_date"].iloc[0].date()
    effective = pro_forma["effective_date"].min().date()
    moves = trades[trades["change"] != "stays"].sort_values(["change", "security_id"])
    rows = [
        [
            "Addition" if change == "joins" else "Deletion",
            security_id,
            name if isinstance(name, str) else "",
            f"{weight:.2%}",
        ]
        for change, security_id, name, weight in zip(
            moves["change"], moves["security_id"], moves["name"], moves["new_weight"], strict=True
        )
    ]
    # The id changes if the review gains or loses a name, so that this is announced too. An exit from both does not.
    members = " ".join(sorted(trades["security_id"][trades["change"] == "joins"]))
    leavers = " ".join(sorted(trades["security_id"][trades["change"] == "leaves"]))
    version = _version_of(f"{members}|{leavers}")
    text = f"The review takes effect after the close of {implemented}. The new weights are in pro_forma.csv."
    text += "" if rows else " No security is added or deleted."
    header = ["Change", "Security", "Name", "New weight"]
    ahead = _sessions_until(day, effective)
    return News(f"review {implemented} {version}", f"Review of {implemented}", text, header, rows, effective, ahead)


def _changes(day: PublishedDay, adjustments: pd.DataFrame) -> Iterator[News]:
    """Yields an item for each event or decision among one day's adjustments, with its treatment and divisor."""
    variant = day.rulebook.variants[0]
    kinds = adjustments["kind"].to_numpy(object)
    variants = adjustments["variant"].to_numpy(object)
    is_news = (variants == variant) & ~pd.Index(kinds).isin(_ROUTINE)
    if not is_news.any():
        return
    rows = adjustments[is_news]
    effective = rows["date"].iloc[0].date()
    rows = as_then_known(rows.assign(event_id=rows["event_id"].fillna(rows["kind"])), day.market.identifiers, effective)
    for event_id, lines in rows.groupby("event_id", sort=False):
        first, last = lines.iloc[0], lines.iloc[-1]
        kind = first["kind"]
        securities = list(dict.fromkeys(lines["security_id"].dropna()))
        # The id changes with an event's terms, or with the securities of a day's decisions, so that this is told too.
        terms = _terms_of(day, event_id)
        version = terms or _version_of(" ".join(sorted(securities)))
        divisors = f"goes from {_shown(first['divisor_before'])} to {_shown(last['divisor_after'])}"
        if abs(last["divisor_after"] / first["divisor_before"] - 1) < 1e-12:
            divisors = f"stays at {_shown(last['divisor_after'])}"
        treatment = _treatment(day.rulebook.on(effective).treatment, kind)
        yield News(
            f"change {effective} {event_id} {version}",
            f"{kind.replace('_', ' ').capitalize()}: {_subject(kind, securities)}",
            f"This applies from the open of {effective}. {treatment}The divisor of the {variant} variant {divisors}.",
            ["Security", "Price before", "Price after", "Index shares before", "Index shares after"],
            [
                [security_id, *map(_shown, figures)]
                for security_id, *figures in lines[
                    ["security_id", "price_before", "price_after", "shares_before", "shares_after"]
                ].itertuples(index=False)
            ],
            effective,
            _sessions_until(day, effective),
            follows_up=f"coming {event_id} {terms}",
            subject=str(event_id),
        )


def _subject(kind: str, securities: Sequence[str]) -> str:
    """Names what a change is about. An event is about its first security, and decisions are about each of theirs."""
    if kind == "capping" or not securities:
        return "the weights"
    if kind in ACTIONS:
        return securities[0]
    return ", ".join(securities) if len(securities) <= _MOST_NAMED else f"{len(securities):,} securities"


def _terms_of(day: PublishedDay, event_id: object) -> str | None:
    """Returns a text that changes with a corporate action's date or terms, or None if no event has that id."""
    events = day.market.events
    rows = np.flatnonzero(events.event_id == event_id)
    if not len(rows):
        return None
    terms = (
        events.kind,
        events.ex_date,
        events.ratio,
        events.amount,
        events.price,
        events.other_id,
        events.other_price,
    )
    return _version_of(" ".join(str(column[rows[0]]) for column in terms))


def _version_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _shown(figure: float) -> str:
    """Writes a figure with ten digits, or with all its whole digits if it has more."""
    return f"{figure:,.0f}" if abs(figure) >= 1e9 else f"{figure:,.10g}"


def _treatment(treatment: Treatment, kind: str) -> str:
    setting = _SETTING_FOR_ACTION.get(ACTIONS.get(kind, Action.NONE))
    return f"{treatment.in_words(setting)} " if setting else ""


def _coming_events(day: PublishedDay, events: pd.DataFrame) -> Iterator[News]:
    """Yields early notice of the members' events, for a rulebook that asks for more than the evening before."""
    is_news = ~events["kind"].isin(_ROUTINE) & events["security_id"].isin(day.close["security_id"])
    for event_id, security_id, kind, ex_date in events.loc[
        is_news, ["event_id", "security_id", "kind", "ex_date"]
    ].itertuples(index=False):
        effective = ex_date.date()
        ahead = _sessions_until(day, effective)
        if ahead > 1:
            treatment = _treatment(day.rulebook.on(effective).treatment, kind)
            text = f"Its ex-date is {effective}. {treatment}The divisor follows on the evening before."
            heading = f"Coming {kind.replace('_', ' ')}: {security_id}"
            news_id = f"coming {event_id} {_terms_of(day, event_id)}"
            yield News(news_id, heading, text, effective=effective, sessions_ahead=ahead, subject=event_id)
