"""The facts about a security that a rulebook can screen, rank or weight by."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.need import Need


@dataclass(frozen=True)
class MeasureInfo:
    """What a measure is, and the input columns that it is made from."""

    type: Literal["text", "flag", "number"]
    description: str
    needs: tuple[str, ...]
    windowed: bool = False
    in_currency: bool = False
    beyond_members: bool = False
    """Whether it is made from other securities' rows too."""
    remembers: bool = False
    """Whether it depends on every earlier review of the index."""
    of_the_index: bool = False
    """Whether it depends on the index, and not on the market alone."""


def _fact(kind: Literal["text", "flag"], *names: str) -> dict[str, MeasureInfo]:
    return {name: MeasureInfo(kind, "As in `securities`.", (f"securities.{name}",)) for name in names}


def _money(description: str, needs: tuple[str, ...], **more: bool) -> MeasureInfo:
    return MeasureInfo("number", f"{description} In the index currency.", needs, in_currency=True, **more)


_LLOYDS = ("syndicate_control.issuer_id", "financials.net_written_premium")
_CAP = ("prices.close", "shares.shares_outstanding")

# What a row of `securities` states.
FACTS = {
    **_fact("text", "security_id", "issuer_id", "security_type", "mic", "currency", "industry"),
    **_fact("text", "country", "country_of_incorporation"),
    **_fact("flag", "has_options", "pending_deal", "in_bankruptcy", "audit_opinion_withdrawn"),
}
MEASURES = {
    **FACTS,
    "past_security_types": MeasureInfo("text", "Every type that the line has had.", ("securities.security_type",)),
    "past_issuer_types": MeasureInfo(
        "text", "Every type that any line of its issuer has had.", ("securities.security_type",), beyond_members=True
    ),
    "universes": MeasureInfo("text", "The parent universes that it is in.", ("memberships.universe_id",)),
    "close_count": MeasureInfo("number", "How many closes it has had.", ("prices.close",)),
    "months_listed": MeasureInfo("number", "Whole calendar months since `listing_date`.", ("prices.close",)),
    "free_float": MeasureInfo("number", "The last known free float.", ("shares.free_float",)),
    "price": _money("The latest close.", ("prices.close",)),
    "market_cap": _money("Price times shares outstanding.", _CAP),
    "float_market_cap": _money("Market cap times free float.", (*_CAP, "shares.free_float")),
    "company_market_cap": _money(
        "Market cap of all the issuer's `common` lines that still trade, and of its unlisted shares.",
        _CAP,
        beyond_members=True,
    ),
    "average_price": _money("Mean of the closes as quoted.", ("prices.close",), windowed=True),
    "average_volume": MeasureInfo("number", "Mean of the daily volumes.", ("prices.volume",), windowed=True),
    "traded_value": _money(
        "Mean of close times volume, over the days that have a volume.",
        ("prices.close", "prices.volume"),
        windowed=True,
    ),
    "is_member": MeasureInfo("flag", "Whether it is in the index before this review.", (), of_the_index=True),
    "parent_weight": MeasureInfo(
        "number",
        "Its weight in the [parent](rulebooks.md#a-parent) on the data date; 0 if it has none.",
        ("prices.close",),
        beyond_members=True,
        of_the_index=True,
    ),
    "syndicate_premium": MeasureInfo(
        "number",
        "Net premium of the issuer's Lloyd's syndicates that count under `[syndicates]`.",
        _LLOYDS,
        remembers=True,
        of_the_index=True,
    ),
    "lloyds_premium": MeasureInfo(
        "number", "The cube-root blend of the issuer's premium shares.", _LLOYDS, remembers=True, of_the_index=True
    ),
}

# Starts the name of a column that the user supplies. It serves as a number or as text.
ATTRIBUTE = "attributes."

# These have several values for one security.
LISTS = ("universes", "past_security_types", "past_issuer_types")
MARKET_CAPS = ("market_cap", "float_market_cap")
WINDOW = r"^[1-9][0-9]{0,2} (day|month)s?$"

# What a listing is and where it trades. Corporate actions test these between reviews too.
LISTING_MEASURES = ("mic", "country", "security_type")


def measure_info(name: str) -> MeasureInfo:
    """The description of a measure."""
    if re.fullmatch(rf"{ATTRIBUTE}\w+", name):
        return MeasureInfo(
            "number", "The latest value in your own column. It also serves as text, in a screen or a cap.", (name,)
        )
    if name not in MEASURES:
        raise ValueError(
            f"'{name}' is not a measure. {suggestion(name, MEASURES)} For your own column, write '{ATTRIBUTE}NAME'."
        )
    return MEASURES[name]


def measure_needs(name: str | None, rule: str, window: str | None = None) -> list[Need]:
    """What a rule reads through a measure, if it names one."""
    if name is None:
        return []
    info = measure_info(name)
    return [
        Need(column, rule, window, beyond_members=info.beyond_members, remembers=info.remembers)
        for column in info.needs
    ]


def _grouping(name: str) -> str:
    groupings = ("issuer_id", "country", "country_of_incorporation", "industry", "currency", "mic", "security_type")
    if name not in groupings and not name.startswith(ATTRIBUTE):
        raise ValueError(f"'{name}' does not group securities. {suggestion(name, groupings)}")
    measure_info(name)
    return name


def check_window(measure: str, window: str | None) -> None:
    """Refuses a window that is missing, or that would mean nothing."""
    if measure not in MEASURES:
        return
    windowed = MEASURES[measure].windowed
    if windowed and window is None:
        raise ValueError(f"{measure} needs a window, such as '3 months' or '30 days'.")
    if not windowed and window is not None:
        raise ValueError(f"{measure} takes no window. Delete it.")


Grouping = Annotated[str, AfterValidator(_grouping)]
Window = Annotated[str, Field(pattern=WINDOW)]
