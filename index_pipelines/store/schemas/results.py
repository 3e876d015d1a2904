"""One Pandera schema for each result table. Stored, each row also has its `index_id`."""

from typing import get_args

import pandera.pandas as pa

from index_pipelines.indices.workings import NUMBERS
from index_pipelines.rulebook.model import Variant
from index_pipelines.store.schemas import columns as c

_SECURITY = c.text("The security.", required=True)
_REVIEW = c.date("The review, by the day after whose close it applies.", required=True)
_DAY = c.date("The calculation day.", required=True)
_VARIANT = c.word("`price`, `gross` or `net`.", get_args(Variant), required=True)
_DATA_DATES = {
    "kind": c.word("`reconstitution` or `rebalance`.", ["reconstitution", "rebalance"], required=True),
    "selection_date": c.date("The data date for membership.", required=True),
    "determination_date": c.date("The data date for weights.", required=True),
    "release_date": c.date("When the results are announced.", required=True),
}
_WEIGHTS = {
    "implementation_date": _REVIEW,
    "security_id": _SECURITY,
    "uncapped_weight": c.fraction("Before capping.", required=True),
    "weight": c.fraction("The target, after capping.", required=True),
    "index_shares": c.positive("Shares held after the implementation close.", required=True),
    "volatility": c.positive("Under `equal_risk` or the optimiser: of the daily returns, times the root of 252."),
    "risk_contribution": c.number(
        "Under `equal_risk` or the optimiser: its share of the index's variance, at `weight`."
    ),
}


def _table(
    name: str, description: str, key: list[str], columns: dict[str, pa.Column], *rules: pa.Check
) -> pa.DataFrameSchema:
    return pa.DataFrameSchema(
        columns, list(rules), strict=True, name=name, description=description, metadata={"key": key}
    )


_TABLES = [
    _table(
        "calendar",
        "The dates of each review, from the base date to the end of the current year.",
        ["implementation_date"],
        {
            **_DATA_DATES,
            "implementation_date": c.date("Changes apply after this day's close.", required=True),
            "effective_date": c.date("The next calculation day.", required=True),
        },
    ),
    _table(
        "universe",
        "Every candidate of each review, and why it is in or out.",
        ["implementation_date", "security_id"],
        {
            "implementation_date": _REVIEW,
            "security_id": _SECURITY,
            "selected": pa.Column(bool, description="Whether it is in.", metadata={"kind": c.Kind.FLAG}),
            "reason": c.text("The first rule that it failed, with its value and the limit.", required=True),
            "rule": c.text(
                "That rule's name: `exit`, `parent`, `override`, `recent_close`, `selection`, `weighting`, or a "
                "place in the rulebook, such as `screens.liquidity`. Blank if it is in."
            ),
        },
    ),
    _table(
        "weights",
        "The members of each review. Until it is implemented, the index shares are pro forma.",
        ["implementation_date", "security_id"],
        _WEIGHTS,
    ),
    _table(
        "levels",
        "Closing levels: `level = market_value / divisor`.",
        ["date", "variant", "currency"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "currency": c.currency("Of the level.", required=True),
            "level": c.not_negative("Unrounded, unless the rulebook's `[rounding]` says otherwise.", required=True),
            "divisor": c.positive("At the close.", required=True),
            "market_value": c.not_negative("Index shares times closes, in `currency`.", required=True),
            "on_record": pa.Column(
                bool, description="True from `record_from`; false in a back-test.", metadata={"kind": c.Kind.FLAG}
            ),
        },
    ),
    _table(
        "adjustments",
        "Each change of a price, of index shares or of the divisor. A review's rows have its effective date.",
        ["date", "variant", "sequence"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "security_id": c.text("The security."),
            "event_id": c.text("The corporate action, if one is the cause."),
            "kind": c.text(
                "The event's kind, `review`, `share_update`, `replacement`, `fast_entry`, `capping`, "
                "`ineligible`, `override` or `correction`.",
                required=True,
            ),
            "price_before": c.not_negative("The previous close, in the quote currency."),
            "price_after": c.not_negative("The adjusted previous close."),
            "shares_before": c.not_negative("Index shares."),
            "shares_after": c.not_negative("Index shares."),
            "divisor_before": c.number("In the index currency."),
            "divisor_after": c.number("The next row of the day starts from it.", required=True),
            "sequence": pa.Column(int, description="The order within the day.", metadata={"kind": c.Kind.NUMBER}),
            "fx_rate": c.positive("Index currency per unit of the price, at the previous close."),
            "cash": c.not_negative("Dividends reinvested at the day's close, in the index currency."),
        },
        c.row_rule(
            "kind",
            "Only a correction may leave anything but event_id blank.",
            lambda rows: (rows["kind"] == "correction") | rows.drop(columns="event_id").notna().all(axis="columns"),
        ),
    ),
    _table(
        "exceptions",
        "Every value that was carried, assumed, suspected or decided by a person.",
        ["date", "security_id", "kind", "detail", "step", "review"],
        {
            "date": c.date("The day that it concerns.", required=True),
            "security_id": c.text("Blank if it concerns the whole index."),
            "kind": c.text("What sort of exception it is.", required=True),
            "detail": c.text("What was found, and what was done.", required=True),
            "step": c.text("The asset that noted it.", required=True),
            "review": c.date("The implementation date of the review that noted it, if one did."),
            "finding_id": c.text("The id of a flag, or of an assumption about the whole index. No wording changes it."),
        },
    ),
    _table(
        "restatements",
        "Each change of a published level.",
        ["date", "variant", "restated_at", "currency"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "old_level": c.not_negative("As published before.", required=True),
            "new_level": c.not_negative("Blank if the day no longer has a level."),
            "restated_at": c.column(c.Kind.TIME, "When, in UTC.", required=True),
            "cause": c.text("The changes of data or rules behind it.", required=True),
            "currency": c.currency("Of the level. Each extra currency has rows of its own.", required=True),
            "client_cause": c.text("The cause as clients read it, without the names of input files.", required=True),
        },
    ),
    _table(
        "corrections",
        "Published levels that are known to be wrong, and that the correction policy has left standing.",
        ["date", "variant", "currency", "status"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "currency": c.currency("Of the level.", required=True),
            "status": c.text(
                "`held` for a decision, `approved`, `declined`, or corrected going `forward`.", required=True
            ),
            "published_level": c.not_negative("As it stands in `levels`.", required=True),
            "correct_level": c.not_negative("On the present data. Blank if the day would have no level."),
            "cause": c.text("The changes of data or rules behind it.", required=True),
            "author": c.text("Who decided, if a person did."),
            "reason": c.text("Why."),
        },
    ),
    _table(
        "base_shares",
        "The index shares behind the first level.",
        ["date", "security_id"],
        {"date": _DAY, "security_id": _SECURITY, "index_shares": c.positive("Shares held.", required=True)},
    ),
    _table(
        "holdings",
        "What the index holds, with a row only where a line changes. A security's last row up to a day is its line at "
        "that close, and `export holdings --on DATE` gives those rows.",
        ["date", "variant", "security_id"],
        {
            "date": c.date("The first close with this line.", required=True),
            "variant": _VARIANT,
            "security_id": _SECURITY,
            "index_shares": c.not_negative("Shares held; 0 once it has left.", required=True),
            "capping_factor": c.not_negative(
                "What the caps have scaled its shares by, which a weekly update keeps. It is 0 once it has left, and "
                "while a spread review sells it.",
                required=True,
            ),
            "merged_on": c.date("The ex-date of the last merger that gave it index shares."),
        },
    ),
    _table(
        "holds",
        "What keeps a day of an index [on record](record.md) from being published.",
        ["date", "flag"],
        {
            "date": c.date("The day that is held.", required=True),
            "flag": c.text("The flag's id. Blank if it cannot be accepted, and only new data helps."),
            "security_id": c.text("Blank if it concerns the whole index."),
            "kind": c.text("The flag's kind, `missing_prices`, `no_level` or `no_review`.", required=True),
            "detail": c.text("What was found, and how far it would move the level.", required=True),
        },
    ),
    _table(
        "fixed_reviews",
        "The reviews that are on record. Their candidates are in `universe`.",
        ["implementation_date"],
        {
            "implementation_date": _REVIEW,
            **_DATA_DATES,
            "announced_for": c.date("The implementation date before any market closure put it off.", required=True),
            "through": c.date("The last published close that its index shares have followed.", required=True),
            "inputs_as_of": c.column(c.Kind.TIME, "It was decided on the inputs of this time, in UTC.", required=True),
            "revised_as_of": c.column(c.Kind.TIME, "When an exit or an override last had it decided again."),
            "overrides": c.text("Those that were in force for it."),
        },
    ),
    _table(
        "fixed_weights",
        "The members of each fixed review, as last published.",
        ["implementation_date", "security_id"],
        {
            **_WEIGHTS,
            "value": c.positive("What its index shares are to be worth at the close that sets them."),
            "struck_shares": c.positive("Its index shares as last set, before later events.", required=True),
            "struck_on": c.date("The close at which they were set.", required=True),
        },
    ),
    _table(
        "measures",
        "The [named measures](formulas.md) behind each review, as each rule saw them, for the names it tested.",
        ["implementation_date", "rule", "measure", "security_id"],
        {
            "implementation_date": _REVIEW,
            "rule": c.text("Such as `screens.liquidity`, `selection`, `weighting` or `caps.stock`.", required=True),
            "measure": c.text(
                "Its name. `cap.limit` and `cap.floor` are what the name or its group was held to, where caps are met "
                "together. `bound.mean`, `bound.min` and `bound.max` are of the whole index. `merger.shares` is what a "
                "target adds to its acquirer's count, at the terms `merger.ratio`.",
                required=True,
            ),
            "security_id": c.text("Blank if it concerns the whole index."),
            "value": c.number("A number, or 1 or 0 for a flag."),
            "text": c.text("The value, if it is text."),
            "step": c.text("`universe` reads the selection date, and `weights` the determination date.", required=True),
        },
    ),
    _table(
        "reserves",
        "Under `replace_leavers`, the best-ranked names that each review did not choose.",
        ["implementation_date", "security_id"],
        {
            "implementation_date": _REVIEW,
            "security_id": _SECURITY,
            "rank": pa.Column(int, description="At that review.", metadata={"kind": c.Kind.NUMBER}),
        },
    ),
    _table(
        "workings",
        "What each level of a [strategy index](strategies.md#workings) was worked from. A blank does not apply.",
        ["date", "variant", "part"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "part": c.text("A basket's part, or a hedged currency. Blank on the index's own line."),
            "start_date": c.date("The close that the day is worked from.", required=True),
            **{name: c.number(description) for name, description in NUMBERS.items()},
        },
    ),
]

RESULT_SCHEMAS = {str(schema.name): schema for schema in _TABLES}
