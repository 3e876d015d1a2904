"""Writes an index's methodology for its clients, from the rulebook itself, so that the two cannot disagree.

The main rules get sentences of their own. Every other field that the rulebook sets is listed with its description.
"""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.market.arrays import as_date
from index_pipelines.publish.documents import Part, Table
from index_pipelines.rulebook.caps import Cap
from index_pipelines.rulebook.model import IndexRules, Rulebook
from index_pipelines.rulebook.operating import Amendment
from index_pipelines.rulebook.schedule import DateRule
from index_pipelines.rulebook.screens import Screen
from index_pipelines.rulebook.treatments import SETTINGS_IN_WORDS

_MONTHS = [dt.date(2000, month, 1).strftime("%B") for month in range(1, 13)]
_VARIANTS = {
    "price": "ignores ordinary dividends",
    "gross": "reinvests dividends in full",
    "net": "reinvests dividends after withholding tax",
    "excess": "earns no interest",
    "total": "also earns interest on the whole level",
}
_TESTS = {
    "one_of": "is one of",
    "none_of": "is none of",
    "contains": "contains",
    "equals": "is",
    "min": "is at least",
    "above": "is above",
    "max": "is at most",
    "below": "is below",
}
_TESTED = {
    "entry": "newcomers, and members at a reconstitution",
    "always": "every security, at every review",
    "entrants": "newcomers only",
    "members": "members only",
}
_METHODS = {
    "equal": "Every member has the same weight.",
    "equal_risk": "The weights make every member contribute equally to the index's volatility.",
    "minimum_variance": "The weights are those with the lowest variance that meet the limits below.",
    "minimum_tracking_error": "The weights are those closest in risk to the parent index that meet the limits below.",
}
_POLICIES = {
    "restate": "A published level that turns out to be wrong is restated.",
    "limited": "A wrong level is restated within the limits below. Otherwise the index is corrected going forward.",
    "approval": "Beyond any limits below, the administrator decides whether a wrong level is restated.",
}
_FORMULAS = {
    "decrement": "level(t) = level(t-1) * (U(t)/U(t-1) - rate * d/day_count) - points * d/day_count",
    "leverage": "level(t) = level(t-1) * (1 + factor * R + (rate_multiple * r - cost) * d/day_count)",
    "risk_control": "level(t) = level(t-1) * (1 + e * R + (c - e) * r * d/day_count)",
    "hedge": "level(t) = level(m) * (U(t)/U(m) + a * ratio * sum(w * S(f) * (1/F(m) - 1/I(t))))",
    "futures": "level(t) = level(t-1) * (sum(q * P(t)) / sum(q * P(t-1)) + i)",
    "cash": "level(t) = level(t-1) * (1 + r * d/day_count)",
    "basket": "level(t) = level(m) * (1 - k) * (1 + sum(w * (P(t)/P(m) - 1) - |w| * c * d/day_count))",
    "dividend_points": "level(t) = sum(index_shares * dividend * rate / divisor)",
}
_SYMBOLS = {
    "decrement": "U is the underlying's level, and d the calendar days since the last level.",
    "leverage": "R is the underlying's return, r the interest rate, and d the calendar days since the last level.",
    "risk_control": "R is the underlying's return, r the interest rate, and d the calendar days since the last level. "
    "The exposure e is the target over the underlying's volatility, up to the highest exposure. c is 0 for an excess "
    "return, and otherwise 1. Any trading cost, times the change in exposure, first comes off level(t-1).",
    "hedge": "U is the underlying in the index currency, m the last close of the month before, and f the fixing day. "
    "For each currency, w is its weight, S the spot rate, F the one-month forward and I today's forward to the "
    "month's end. a is the level at f over that at m. Any trading cost, times the part of the level that is sold "
    "forward, first comes off level(m).",
    "basket": "P is each part's level in the index currency, w its weight, and m the close of the last reset. k is any "
    "trading cost times the sum of the changes in weight at m. c is a part's yearly holding cost, plus its borrowing "
    "cost if it is held short, and d the calendar days since m.",
    "futures": "q is the number of each contract that is held after the close of t-1, and P its settlement. i is the "
    "interest since the last level, in the total variant. If the contracts are worth nothing, the level stays at zero.",
    "cash": "r is the previous day's fixing, and d the calendar days since the last level.",
    "dividend_points": "The sum runs over the underlying's ordinary dividends since the last reset.",
}
# The fields that have sentences of their own, or that concern only the desk.
_COVERED = {
    *("id", "name", "owner", "base_date", "base_value", "live_date", "record_from", "variants", "currency", "calendar"),
    *("extra_currencies", "tickers", "isins", "notice_days", "assumptions", "amendments", "corrections", "checks"),
    *("composition", "parent", "measures", "schedule", "screens", "selection", "weighting", "caps", "treatment"),
    *("underlying", "close"),
}


def methodology(rulebook: IndexRules, today: dt.date) -> list[Part]:
    """Returns the parts of the document. The rules are those in force today, and the amendments follow."""
    rules = rulebook.member_rules.on(today) if rulebook.member_rules else rulebook
    parts = [_overview(rulebook)]
    if rules.member_rules and rulebook.member_rules:
        parts += [
            *_choice_of_members(rules.member_rules),
            _dates(rulebook.member_rules, today),
            _level(rules.member_rules),
        ]
    else:
        parts += [_strategy_level(rules, kind) for kind in _FORMULAS if getattr(rules, kind, None)]
    parts.append(Part("Further rules", _other_settings(rules, _COVERED | _FORMULAS.keys())))
    notice = (
        [f"Changes are announced at least {_days(rulebook.notice_days)} ahead, where that is possible."]
        if rulebook.notice_days
        else []
    )
    parts.append(
        Part(
            "Corrections and notice",
            [_POLICIES[rules.corrections.policy], *_other_settings(rules.corrections, {"policy"}), *notice],
        )
    )
    parts.append(Part("Assumptions", rulebook.assumptions))
    for amendment in rulebook.dated_changes:
        status = (
            "It is part of the rules above." if amendment.effective <= today else "It is not yet in the rules above."
        )
        text = f"It was decided by {amendment.author}, for this reason: {amendment.reason.rstrip('.')}. {status}"
        table = Table(["Rule", "New value"], describe_amendment(amendment))
        parts.append(Part(f"Amendment of {amendment.effective}", [text, table]))
    return [part for part in parts if part.blocks]


def describe_amendment(amendment: Amendment) -> list[list[str]]:
    """Lists each rule that an amendment sets or takes out, with its new value."""

    def flat(prefix: str, fields: Mapping[str, Any]) -> Iterator[list[str]]:
        for name, value in fields.items():
            if isinstance(value, dict):
                yield from flat(f"{prefix}{name}.", value)
            else:
                yield [f"`{prefix}{name}`", _shown(value)]

    changes = amendment.model_dump(exclude_none=True, exclude={"effective", "reason", "author", "remove"})
    return [*([f"`{name}`", "no longer applies"] for name in amendment.remove), *flat("", changes)]


def _overview(rulebook: IndexRules) -> Part:
    currency = f", in {rulebook.currency}" if rulebook.currency else ""
    sentences = [
        f"The index `{rulebook.id}` starts on {rulebook.base_date} at {_shown(rulebook.base_value)}{currency}."
    ]
    if rulebook.calendar:
        days = "every weekday" if rulebook.calendar == "weekdays" else f"every trading day of {rulebook.calendar}"
        sentences.append(f"It has a level on {days}.")
    if extra_currencies := getattr(rulebook, "extra_currencies", ()):
        sentences.append(f"It is also published in {_shown(extra_currencies)}.")
    if first_real_day := rulebook.record_from or rulebook.live_date:
        sentences.append(f"The levels before {first_real_day} are back-tested.")
    if rulebook.owner:
        sentences.append(f"These rules are an independent reading of a methodology of {rulebook.owner}.")
    rows = [
        [
            variant,
            _VARIANTS[variant],
            (rulebook.tickers or {}).get(variant, ""),
            (rulebook.isins or {}).get(variant, ""),
        ]
        for variant in rulebook.variants
    ]
    width = 4 if rulebook.tickers or rulebook.isins else 2
    table = Table(["Variant", "Income", "Ticker", "ISIN"][:width], [row[:width] for row in rows])
    return Part("The index", [" ".join(sentences), table])


def _choice_of_members(rules: Rulebook) -> Iterator[Part]:
    if rules.composition == "supplied":
        yield Part(
            "Members", ["The members, and their weights or index shares, are supplied to the calculation as a list."]
        )
        return
    formulas = [[f"`{name}`", f"`{formula}`"] for name, formula in rules.measures.items()]
    yield Part("Definitions", [Table(["Measure", "Formula"], formulas)] if formulas else [])
    candidates = f"the members of `{rules.parent}`" if rules.parent else "all the securities in the data"
    screens = [
        [name.replace("_", " "), _test_of(screen), _tested(screen)] for name, screen in rules.all_screens.items()
    ]
    tests: list[str | Table] = [
        "A security must pass these tests, in this order.",
        Table(["Screen", "Test", "It applies to"], screens),
    ]
    yield Part("Eligibility", [f"The candidates are {candidates}.", *(tests if screens else [])])
    selection = rules.selection
    order = (
        f"{_measure(selection.rank_by, selection.window)}, {'lowest' if selection.lowest_first else 'highest'} first"
    )
    ranks = (
        f"ranks {selection.first_rank:,} to {selection.last_rank:,.0f}"
        if selection.count
        else f"rank {selection.first_rank} on"
    )
    chosen = f"The eligible securities are ranked by {order}, and the index takes {ranks}."
    covered = {"count", "first_rank", "rank_by", "window", "lowest_first"} if selection.ranks else set()
    yield Part(
        "Selection",
        [chosen if selection.ranks else "Every eligible security is a member.", *_other_settings(selection, covered)],
    )
    weighting = rules.weighting
    method = (
        _METHODS.get(weighting.by)
        or f"The weights are in proportion to {_measure(weighting.measure or '', weighting.window)}."
    )
    blocks: list[str | Table] = [
        method,
        f"They are exactly on target at the close of the {weighting.shares_fixed_at} date.",
    ]
    blocks += _other_settings(weighting, {"by", "window", "factor", "shares_fixed_at", "notional"})
    blocks += ["These limits apply in turn, at each review."] * (len(rules.caps) > 1)
    for cap in rules.caps.values():
        blocks += [
            _limit_of(cap),
            *_other_settings(cap, {"limit", "floor", "per", "total", "largest", "largest_limit"}),
        ]
    yield Part("Weighting", blocks)


def _test_of(screen: Screen) -> str:
    if screen.rule:
        text = f"`{screen.rule}` is true"
    else:
        tests = [f"{words} {_shown(getattr(screen, test))}" for test, words in _TESTS.items() if test in screen.tests]
        text = (
            f"{_measure(screen.measure or '', screen.window)} {' and '.join(tests) or 'is the highest of its issuer'}"
        )
    return text + ". An unknown value passes." * (screen.blank == "pass")


def _tested(screen: Screen) -> str:
    return _TESTED[screen.applies] + ", and members every day" * bool(screen.daily)


def _limit_of(cap: Cap) -> str:
    def weight(value: float | str) -> str:
        return f"`{value}`" if isinstance(value, str) else f"{value * 100:.6g}%"

    subject = f"group of members with the same `{cap.per}`" if cap.per else "member"
    if cap.total and cap.limit:
        return f"The weights above {weight(cap.limit)}, by {subject}, add up to at most {weight(cap.total)}."
    if cap.spare_largest:
        subject += f", apart from the {cap.spare_largest} largest,"
    limits = [f"{words} {weight(value)}" for words, value in (("at least", cap.floor), ("at most", cap.limit)) if value]
    text = (
        f"Each {subject} weighs {' and '.join(limits)}."
        if limits
        else f"Each {subject} is held near its weight in the parent."
    )
    return text + (
        f" The {cap.largest} largest may weigh up to {weight(cap.largest_limit)}." if cap.largest_limit else ""
    )


def _dates(rules: Rulebook, today: dt.date) -> Part:
    schedule = rules.on(today).schedule
    year = max(today.year, rules.base_date.year)
    coming = [
        review for review in scheduled_reviews(rules, year, year + 1) if as_date(review.implementation_date) >= today
    ]
    if rules.composition == "supplied" or not coming:
        return Part("Reviews", [] if rules.composition == "supplied" else ["No further review is scheduled."])
    sentences = [
        f"{words} in {_shown([_MONTHS[month - 1] for month in months])}."
        for words, months in (
            ("The members are chosen afresh, in a reconstitution,", schedule.reconstitution_months),
            (
                "They are weighted again, in a rebalance,",
                sorted({*schedule.rebalance_months} - {*schedule.reconstitution_months}),
            ),
        )
        if months
    ]
    meanings = {
        "selection": "Its data chooses the members.",
        "determination": "Its data sets the weights.",
        "release": "The results are announced.",
        "implementation": "The changes apply after its close.",
    }
    stated = [[name, _day_of(rule), meaning] for name, meaning in meanings.items() if (rule := getattr(schedule, name))]
    dates = [[review.kind, *(str(getattr(review, f"{name}_date")) for name in meanings)] for review in coming[:4]]
    tables: list[str | Table] = [
        Table(["Date", "Rule", "Meaning"], stated),
        "The coming reviews have these dates.",
        Table(["Review", *map(str.capitalize, meanings)], dates),
    ]
    return Part("Reviews", [" ".join(sentences), *tables])


def _day_of(rule: DateRule) -> str:
    day = {"first": "first calculation day", "last": "last calculation day"}.get(
        str(rule.day), _with_capital_weekday(str(rule.day))
    )
    text = f"day {day}" if isinstance(rule.day, int) else f"the {day}"
    if rule.day == "implementation":
        text += " date"
    elif rule.months_before:
        text += (
            " of the month before" if rule.months_before == 1 else f" of the month {rule.months_before} months before"
        )
    else:
        text += " of the review's month"
    if rule.days_before:
        text = f"{_days(rule.days_before)} before {text}"
    return text + (f", on which {_shown(rule.open_exchanges)} all trade" if rule.open_exchanges else "")


def _with_capital_weekday(text: str) -> str:
    return re.sub(r"\b[a-z]+day\b", lambda found: found[0].capitalize(), text.lower())


def _level(rules: Rulebook) -> Part:
    treatments = [[name.replace("_", " "), rules.treatment.in_words(name)] for name in SETTINGS_IN_WORDS]
    return Part(
        "The level and corporate actions",
        [
            "`level = sum(index_shares * price * exchange_rate) / divisor`",
            "The divisor changes with each review and event, so that neither moves the level.",
            Table(["Event", "Treatment"], treatments),
            *_other_settings(rules.treatment, {"preset", *SETTINGS_IN_WORDS}),
        ],
    )


def _strategy_level(rules: IndexRules, kind: str) -> Part:
    """Gives a strategy's formula with all its terms. A client cannot know the value of one that is left unstated."""
    rows = list(_settings_of(getattr(rules, kind), set(), f"{kind}.", with_defaults=True))
    blocks: list[str | Table] = [f"The index is {rules.terms_summary}.", f"`{_FORMULAS[kind]}`", _SYMBOLS[kind]]
    return Part("The level", [*blocks, Table(["Rule", "Value", "Meaning"], rows)] if rows else blocks)


def _other_settings(section: BaseModel, covered: set[str]) -> list[Table]:
    """Returns a table of a section's fields that differ from their defaults, or no table if there are none."""
    rows = list(_settings_of(section, covered, ""))
    return [Table(["Rule", "Value", "Meaning"], rows)] if rows else []


def _settings_of(
    section: BaseModel, covered: set[str], prefix: str, *, with_defaults: bool = False
) -> Iterator[list[str]]:
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        is_default = value is None or value == field.get_default(call_default_factory=True)
        if name in covered or (is_default and (value in ((), {}) or not with_defaults)):
            continue
        meaning, _, if_unset = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", field.description or "").partition("Unset:")
        children = value if isinstance(value, dict) else dict(enumerate(value, 1)) if isinstance(value, tuple) else {}
        if isinstance(value, BaseModel):
            yield from _settings_of(value, set(), f"{prefix}{name}.", with_defaults=with_defaults)
        elif any(isinstance(child, BaseModel) for child in children.values()):
            for key, child in children.items():
                yield from _settings_of(child, set(), f"{prefix}{name}.{key}.", with_defaults=with_defaults)
        elif value is not None or if_unset:
            yield [f"`{prefix}{name}`", if_unset.strip().removesuffix(".") if value is None else _shown(value), meaning]


def _measure(formula: str, window: object) -> str:
    return f"`{formula}` over {window}" if window else f"`{formula}`"


def _days(count: int) -> str:
    return f"{count} calculation day{'s' * (count != 1)}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:,.12g}" if isinstance(value, float) else str(value)
