"""One Pandera schema for each result table. In the warehouse, each row also has its `index_id`."""

from typing import get_args

import pandera.pandas as pa

from index_pipelines.indices.workings import NUMBERS
from index_pipelines.rulebook.model import Variant
from index_pipelines.rulebook.section import VARIANTS
from index_pipelines.store.schemas import columns as c

_SECURITY = c.text("The security.", required=True)
_REVIEW = c.date("The review's implementation date. Its changes apply after that day's close.", required=True)
_DAY = c.date("The calculation day.", required=True)
_VARIANT = c.word("The variant of the index: `price`, `gross`, `net`, `excess` or `total`.", VARIANTS, required=True)
_SEGMENT = c.text("The segment.", required=True)
_ONLY_A_SEGMENT = c.text(
    "Blank for the index's own level. If that stands and only [segments](segments.md#corrections) change, this is the "
    "segment that changes the most."
)
_DATA_DATES = {
    "kind": c.word(
        "The kind of review: a `reconstitution` chooses the members afresh, and a `rebalance` weights them again.",
        ["reconstitution", "rebalance"],
        required=True,
    ),
    "selection_date": c.date("The day whose data decides the members.", required=True),
    "determination_date": c.date("The day whose data sets the weights.", required=True),
    "release_date": c.date("The day on which the review's results are announced.", required=True),
}
_WEIGHTS = {
    "implementation_date": _REVIEW,
    "security_id": _SECURITY,
    "uncapped_weight": c.fraction("The member's weight before any cap is applied.", required=True),
    "weight": c.fraction("The member's target weight, after capping.", required=True),
    "index_shares": c.positive(
        "The number of shares that the index holds after the close of the implementation date.", required=True
    ),
    "volatility": c.positive(
        "The volatility of the member's daily returns, times the square root of 252. It is given under "
        "`equal_risk` or the optimiser."
    ),
    "risk_contribution": c.number(
        "The member's share of the index's variance, at `weight`. It is given under `equal_risk` or the optimiser."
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
            "implementation_date": c.date("The day after whose close the review's changes apply.", required=True),
            "effective_date": c.date(
                "The next calculation day, which is the first with the new members.", required=True
            ),
        },
    ),
    _table(
        "universe",
        "Every candidate of each review, and why it is in or out.",
        ["implementation_date", "security_id"],
        {
            "implementation_date": _REVIEW,
            "security_id": _SECURITY,
            "selected": pa.Column(
                bool, description="Whether the review selected the security.", metadata={"kind": c.Kind.FLAG}
            ),
            "reason": c.text(
                "Why the security is in or out. For one that is out, this is the first rule that it failed, with "
                "its value and the limit.",
                required=True,
            ),
            "rule": c.text(
                "The rule that the security failed: `exit`, `parent`, `override`, `recent_close`, `coverage`, "
                "`selection`, "
                "`weighting`, or a place in the rulebook, such as `screens.liquidity`. It is blank for a selected "
                "security."
            ),
        },
    ),
    _table(
        "weights",
        "The members of each review, with their weights. Until a review is implemented, its index shares "
        "are pro forma.",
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
            "currency": c.currency("The currency of the level.", required=True),
            "level": c.not_negative(
                "The closing level. It is not rounded, unless the rulebook's `[rounding]` says so.", required=True
            ),
            "divisor": c.positive("The divisor at the close.", required=True),
            "market_value": c.not_negative(
                "The sum of the members' index shares times their closes, in `currency`.", required=True
            ),
            "on_record": pa.Column(
                bool,
                description="Whether the level is on record: true from `record_from`, and false in a back-test.",
                metadata={"kind": c.Kind.FLAG},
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
            "event_id": c.text("The id of the corporate action that caused the adjustment, if one did."),
            "kind": c.text(
                "The cause: a kind of corporate action, `review`, `share_update`, `replacement`, `fast_entry`, "
                "`capping`, `ineligible`, `override` or `correction`.",
                required=True,
            ),
            "price_before": c.not_negative("The security's previous close, in the quote currency."),
            "price_after": c.not_negative("The security's previous close, after the adjustment."),
            "shares_before": c.not_negative("The security's index shares before the adjustment."),
            "shares_after": c.not_negative("The security's index shares after the adjustment."),
            "divisor_before": c.number("The divisor before the adjustment, for the level in the index currency."),
            "divisor_after": c.number(
                "The divisor after the adjustment, from which the day's next row starts.", required=True
            ),
            "sequence": pa.Column(
                int, description="The adjustment's place in the order of its day.", metadata={"kind": c.Kind.NUMBER}
            ),
            "fx_rate": c.positive(
                "The exchange rate at the previous close, in units of the index currency for one unit of the "
                "price's currency."
            ),
            "cash": c.not_negative("The dividends that are reinvested at the day's close, in the index currency."),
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
            "date": c.date("The day that the exception concerns.", required=True),
            "security_id": c.text(
                "The security that the row concerns. It is blank if the row concerns the whole index."
            ),
            "kind": c.text("The kind of exception.", required=True),
            "detail": c.text("What was found, and what was done.", required=True),
            "step": c.text(
                "The step of the calculation that noted the exception, such as `weights` or `levels`.", required=True
            ),
            "review": c.date("The implementation date of the review that noted the exception, if one did."),
            "finding_id": c.text(
                "The id of a flag, or of an assumption about the whole index. It does not depend on the wording of "
                "`detail`."
            ),
        },
    ),
    _table(
        "restatements",
        "Each change of a published level.",
        ["date", "variant", "restated_at", "currency", "segment_id"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "old_level": c.not_negative("The level that was published before the restatement.", required=True),
            "new_level": c.not_negative("The restated level. It is blank if the day no longer has a level."),
            "restated_at": c.column(c.Kind.TIME, "The time of the restatement, in UTC.", required=True),
            "cause": c.text("The changes of data or rules that made the published level wrong.", required=True),
            "currency": c.currency(
                "The currency of the level. Each extra currency has rows of its own.", required=True
            ),
            "client_cause": c.text("The cause as clients read it, without the names of input files.", required=True),
            "segment_id": _ONLY_A_SEGMENT,
        },
    ),
    _table(
        "corrections",
        "Published levels that are known to be wrong, and that have not been restated under the correction policy.",
        ["date", "variant", "currency", "status", "segment_id"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "currency": c.currency("The currency of the level.", required=True),
            "status": c.text(
                "`held` while the correction waits for a decision, then `approved` or `declined`. It is `forward` "
                "if the level stays and only later days are correct.",
                required=True,
            ),
            "published_level": c.not_negative("The published level, as `levels` has it.", required=True),
            "correct_level": c.not_negative(
                "The level that the present data gives. It is blank if the day would have no level."
            ),
            "cause": c.text("The changes of data or rules that made the published level wrong.", required=True),
            "author": c.text("The person who approved or declined the correction, if anyone has."),
            "reason": c.text("That person's reason for the decision."),
            "segment_id": _ONLY_A_SEGMENT,
        },
    ),
    _table(
        "base_shares",
        "The index shares behind the first level.",
        ["date", "security_id"],
        {
            "date": _DAY,
            "security_id": _SECURITY,
            "index_shares": c.positive("The number of shares that the index holds.", required=True),
        },
    ),
    _table(
        "holdings",
        "What the index holds, with a row only when a holding changes. A security's last row up to a day "
        "is its holding at that close, and `export holdings --on DATE` writes those rows.",
        ["date", "variant", "security_id"],
        {
            "date": c.date("The first day at whose close the index has this holding.", required=True),
            "variant": _VARIANT,
            "security_id": _SECURITY,
            "index_shares": c.not_negative(
                "The number of shares that the index holds. It is 0 once the security has left.", required=True
            ),
            "capping_factor": c.not_negative(
                "The factor by which the caps have scaled the member's shares, which a weekly update keeps. It is 0 "
                "once the security has left, and while a review that is spread over several days sells it.",
                required=True,
            ),
            "merged_on": c.date("The ex-date of the last merger that gave the member index shares."),
        },
    ),
    _table(
        "holds",
        "What keeps a day of an index [on record](record.md) from being published.",
        ["date", "flag"],
        {
            "date": c.date("The day that is held.", required=True),
            "flag": c.text(
                "The id of the flag. It is blank if the hold cannot be accepted, and only new data ends it."
            ),
            "security_id": c.text(
                "The security that the row concerns. It is blank if the row concerns the whole index."
            ),
            "kind": c.text(
                "The reason for the hold: a kind of flag, `missing_prices`, `no_level` or `no_review`.", required=True
            ),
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
            "through": c.date(
                "The last published day up to which the review's index shares have been updated.", required=True
            ),
            "inputs_as_of": c.column(
                c.Kind.TIME, "The time of the inputs on which the review was decided, in UTC.", required=True
            ),
            "revised_as_of": c.column(
                c.Kind.TIME, "The time at which an exit or an override last caused the review to be decided again."
            ),
            "overrides": c.text("The overrides that were in force for the review."),
        },
    ),
    _table(
        "fixed_weights",
        "The members of each fixed review, as last published.",
        ["implementation_date", "security_id"],
        {
            **_WEIGHTS,
            "value": c.positive("The value that the member's index shares are to have at the close that sets them."),
            "struck_shares": c.positive(
                "The member's index shares as they were last set, before any later corporate action.", required=True
            ),
            "struck_on": c.date("The day at whose close `struck_shares` was set.", required=True),
        },
    ),
    _table(
        "measures",
        "The values of the [named measures](formulas.md) that each rule of a review used, for the "
        "securities that it tested.",
        ["implementation_date", "rule", "measure", "security_id"],
        {
            "implementation_date": _REVIEW,
            "rule": c.text(
                "The rule that used the measure, such as `screens.liquidity`, `selection`, `weighting` or "
                "`caps.stock`.",
                required=True,
            ),
            "measure": c.text(
                "The measure's name. Where caps are met together, `cap.limit` and `cap.floor` are the bounds on the "
                "security or its group. `bound.mean`, `bound.min` and `bound.max` describe the whole index. "
                "`merger.shares` is what a target adds to its acquirer's share count, at the ratio `merger.ratio`.",
                required=True,
            ),
            "security_id": c.text(
                "The security that the row concerns. It is blank if the row concerns the whole index."
            ),
            "value": c.number("The measure's value if it is a number, with 1 for true and 0 for false."),
            "text": c.text("The measure's value, if it is text."),
            "step": c.text(
                "The step that took the measure: `universe` on the selection date, or `weights` on the "
                "determination date.",
                required=True,
            ),
        },
    ),
    _table(
        "reserves",
        "The best-ranked securities that each review did not choose. Under `replace_leavers`, they replace "
        "members that leave.",
        ["implementation_date", "security_id"],
        {
            "implementation_date": _REVIEW,
            "security_id": _SECURITY,
            "rank": pa.Column(int, description="The security's rank at that review.", metadata={"kind": c.Kind.NUMBER}),
        },
    ),
    _table(
        "workings",
        "The figures from which each level of a [strategy index](strategies.md#workings) was calculated. A "
        "figure is blank where it does not apply.",
        ["date", "variant", "part"],
        {
            "date": _DAY,
            "variant": _VARIANT,
            "part": c.text("A part, a contract, a hedged currency or `trading cost`. It is blank on the index's row."),
            "start_date": c.date("The earlier day from whose close this day's level is calculated.", required=True),
            **{name: c.number(description) for name, description in NUMBERS.items()},
        },
    ),
    _table(
        "segments",
        "Each [segment](segments.md) that a family has had.",
        ["date", "segment_id"],
        {
            "date": c.date("The first close at which the segment had a member.", required=True),
            "segment_id": _SEGMENT,
            "name": c.text("The segment's full name.", required=True),
            "pattern": c.text("The `id` of the `[[segments]]` table that it comes from.", required=True),
            "classes": c.text("The value of each placeholder, as JSON.", required=True),
        },
    ),
    _table(
        "segment_members",
        "The segments' members, with a row only when one joins, leaves or gets a new factor.",
        ["date", "segment_id", "security_id"],
        {
            "date": c.date("The first day at whose close the row holds.", required=True),
            "segment_id": _SEGMENT,
            "security_id": _SECURITY,
            "factor": c.not_negative(
                "The segment's shares of the member, divided by the index's. It is 1 unless the segment is capped or "
                "weighted afresh, and 0 once the security has left it.",
                required=True,
            ),
            "price": c.not_negative("The previous close, at which the change is made, in the quote currency."),
            "fx_rate": c.positive("The exchange rate of that close into the index currency."),
        },
    ),
    _table(
        "segment_levels",
        "The segments' closing levels in the index currency. `export levels` gives one segment's in every currency.",
        ["date", "segment_id"],
        {
            "date": _DAY,
            # A family can have tens of millions of these rows, so each id is held once.
            "segment_id": pa.Column("category", description="The segment.", metadata={"kind": c.Kind.TEXT}),
            **{
                name: c.not_negative(f"The {figure} of the {variant} variant, if the index has that variant.")
                for variant in get_args(Variant)
                for name, figure in ((variant, "level"), (f"{variant}_divisor", "divisor"))
            },
        },
    ),
]

RESULT_SCHEMAS = {str(schema.name): schema for schema in _TABLES}
