"""The built-in measures: the facts about a security that a rulebook can screen, rank or weight by."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.need import Need


@dataclass(frozen=True)
class MeasureInfo:
    """The type and description of a measure, and the input columns that it is made from."""

    type: Literal["text", "flag", "number"]
    description: str
    needs: tuple[str, ...]
    windowed: bool = False
    """Whether the measure is a mean over a period, which the rulebook must give."""
    in_currency: bool = False
    beyond_members: bool = False
    """Whether a security's value is made from other securities' rows too."""
    remembers: bool = False
    """Whether the measure depends on every earlier review of the index."""
    of_the_index: bool = False
    """Whether the measure depends on the index, and not on the market alone."""


def _security_columns(kind: Literal["text", "flag"], *names: str) -> dict[str, MeasureInfo]:
    """Returns a measure for each of the named columns of `securities`."""
    return {name: MeasureInfo(kind, f"The column `{name}` of `securities`.", (f"securities.{name}",)) for name in names}


def _money_measure(description: str, needs: tuple[str, ...], **options: bool) -> MeasureInfo:
    """Returns a measure that is an amount in the index currency. `description` has no final full stop."""
    return MeasureInfo("number", f"{description}, in the index currency.", needs, in_currency=True, **options)


_LLOYDS_COLUMNS = ("syndicate_control.issuer_id", "financials.net_written_premium")
_MARKET_CAP_COLUMNS = ("prices.close", "shares.shares_outstanding")

# The measures that are simply columns of `securities`.
FACTS = {
    **_security_columns("text", "security_id", "issuer_id", "security_type", "mic", "currency", "industry"),
    **_security_columns("text", "country", "country_of_incorporation"),
    **_security_columns("flag", "has_options", "pending_deal", "in_bankruptcy", "audit_opinion_withdrawn"),
}
MEASURES = {
    **FACTS,
    "past_security_types": MeasureInfo(
        "text", "Every `security_type` that the security has had.", ("securities.security_type",)
    ),
    "past_issuer_types": MeasureInfo(
        "text",
        "Every `security_type` that any security of the same issuer has had.",
        ("securities.security_type",),
        beyond_members=True,
    ),
    "universes": MeasureInfo(
        "text", "The universes that the `memberships` table puts the security in.", ("memberships.universe_id",)
    ),
    "close_count": MeasureInfo("number", "How many closes the security has had.", ("prices.close",)),
    "months_listed": MeasureInfo(
        "number", "The whole calendar months since the security's `listing_date`.", ("prices.close",)
    ),
    "free_float": MeasureInfo("number", "The last known free float, as a fraction.", ("shares.free_float",)),
    "price": _money_measure("The latest close", ("prices.close",)),
    "market_cap": _money_measure("The price times the shares outstanding", _MARKET_CAP_COLUMNS),
    "float_market_cap": _money_measure(
        "The market cap times the free float", (*_MARKET_CAP_COLUMNS, "shares.free_float")
    ),
    "company_market_cap": _money_measure(
        "The market cap of all the issuer's `common` securities that still trade, and of its unlisted shares",
        _MARKET_CAP_COLUMNS,
        beyond_members=True,
    ),
    "average_price": _money_measure("The mean of the closes as quoted", ("prices.close",), windowed=True),
    "average_volume": MeasureInfo(
        "number", "The mean number of shares traded a day.", ("prices.volume",), windowed=True
    ),
    "traded_value": _money_measure(
        "The mean of close times volume, over the days that have a volume",
        ("prices.close", "prices.volume"),
        windowed=True,
    ),
    "is_member": MeasureInfo("flag", "Whether the security is in the index before this review.", (), of_the_index=True),
    "parent_weight": MeasureInfo(
        "number",
        "The security's weight in the [parent](rulebooks.md#a-parent) on the data date, or 0 if it has none.",
        ("prices.close",),
        beyond_members=True,
        of_the_index=True,
    ),
    "syndicate_premium": MeasureInfo(
        "number",
        "The net premium of those of the issuer's Lloyd's syndicates that count under `[syndicates]`.",
        _LLOYDS_COLUMNS,
        remembers=True,
        of_the_index=True,
    ),
    "lloyds_premium": MeasureInfo(
        "number",
        "The cube root of the product of three fractions: the issuer's share of all the issuers' premium, the part of "
        "its premium that is written at Lloyd's, and its share of all the issuers' premium at Lloyd's. The value is "
        "divided equally among the issuer's securities.",
        _LLOYDS_COLUMNS,
        remembers=True,
        of_the_index=True,
    ),
}

# The prefix of a column that the user supplies. Such a column serves as a number or as text.
ATTRIBUTE = "attributes."

# These measures have several values for one security.
LISTS = ("universes", "past_security_types", "past_issuer_types")
MARKET_CAPS = ("market_cap", "float_market_cap")
WINDOW = r"^[1-9][0-9]{0,2} (day|month)s?$"

# These measures say what a listing is and where it trades. Corporate actions test them between reviews too.
LISTING_MEASURES = ("mic", "country", "security_type")


def measure_info(name: str) -> MeasureInfo:
    """Returns the definition of a built-in measure or a user's column. Any other name raises a `ValueError`."""
    if re.fullmatch(rf"{ATTRIBUTE}\w+", name):
        return MeasureInfo(
            "number", "The latest value in your own column. A screen or a cap can also read it as text.", (name,)
        )
    if name not in MEASURES:
        raise ValueError(
            f"'{name}' is not a measure. {suggestion(name, MEASURES)} For your own column, write '{ATTRIBUTE}NAME'."
        )
    return MEASURES[name]


def measure_needs(name: str | None, rule: str, window: str | None = None) -> list[Need]:
    """Returns the inputs that a rule reads through the measure `name`, or none if `name` is None."""
    if name is None:
        return []
    info = measure_info(name)
    return [
        Need(column, rule, window, beyond_members=info.beyond_members, remembers=info.remembers)
        for column in info.needs
    ]


def _check_grouping(name: str) -> str:
    """Checks that a cap can group securities by the named measure, and returns the name."""
    groupings = ("issuer_id", "country", "country_of_incorporation", "industry", "currency", "mic", "security_type")
    if name not in groupings and not name.startswith(ATTRIBUTE):
        raise ValueError(f"'{name}' does not group securities. {suggestion(name, groupings)}")
    measure_info(name)
    return name


def check_window(measure: str, window: str | None) -> None:
    """Checks that a built-in measure has a window if it is a mean over a period, and has none otherwise."""
    if measure not in MEASURES:
        return
    windowed = MEASURES[measure].windowed
    if windowed and window is None:
        raise ValueError(f"{measure} needs a window, such as '3 months' or '30 days'.")
    if not windowed and window is not None:
        raise ValueError(f"{measure} takes no window. Delete it.")


Grouping = Annotated[str, AfterValidator(_check_grouping)]
Window = Annotated[str, Field(pattern=WINDOW)]
