"""Which of the eligible securities are chosen."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.measures import Window, check_window
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Count, Section


class Selection(Section):
    """Chooses among the securities that pass the screens. Ties go to the smaller `security_id`."""

    count: Count | None = None
    """How many are chosen. Unset: all."""
    first_rank: Count = 1
    """Where the count starts: 1001 with a `count` of 2000 is ranks 1,001 to 3,000."""
    rank_by: str = "market_cap"
    """The measure or formula that ranks them, highest first."""
    window: Window | None = None
    """The period of `rank_by`, if it is a mean."""
    lowest_first: bool = False
    """Ranks from the lowest value up."""
    by_issuer: bool = False
    """Ranks and counts issuers, each by its best line. All the eligible lines of a chosen issuer are in."""
    entry_rank: Count | None = None
    """A buffer: a name that ranks this well is chosen before any member that ranks worse."""
    exit_rank: Count | None = None
    """A buffer: members that rank this well are chosen next. Any places left go by rank."""
    keep_members: bool = False
    """Members that pass their screens stay whatever their rank, so newcomers only fill vacancies."""
    no_smaller_entrants: bool = False
    """A newcomer may not rank on a lower value than the lowest of the members that stay."""
    rebalance_adds: Literal["nothing", "vacancies", "new_listings"] = "nothing"
    """Who may join at a rebalance. New listings join if a full reconstitution would choose them."""
    new_listing_months: int = Field(default=6, ge=1, le=1200, strict=True)
    """A listing is new if it was younger than this at the last reconstitution's selection date."""
    new_listing_rank: Count | None = None
    """A new listing must also rank this well."""
    replace_leavers: bool = False
    """Between reviews, a leaver's place and value go to the best-ranked name that the last review did not choose."""
    recent_close_days: Count = 10
    """A security needs a close within this many calculation days up to the selection date, unless it is a member
    whose suspension the treatment carries, or a member at a rebalance that adds `new_listings`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_window(self.rank_by, self.window)
        if self.replace_leavers and self.count is None:
            raise ValueError("replace_leavers needs a count: without one, every eligible name is in already.")
        if self.entry_rank or self.exit_rank:
            if self.count is None or not (self.entry_rank or 0) <= self.last_rank <= (self.exit_rank or self.last_rank):
                raise ValueError(
                    "buffers need a count, with entry_rank at or inside it and exit_rank at or outside it."
                )
            if not self.exit_rank:
                raise ValueError("entry_rank needs exit_rank: without it, no member is held over a newcomer.")
            if self.keep_members:
                raise ValueError("keep_members keeps members at any rank, so it takes no buffers. Drop one of them.")
        return self

    @property
    def last_rank(self) -> float:
        """The rank of the last place."""
        return math.inf if self.count is None else self.first_rank + self.count - 1

    @property
    def ranks(self) -> bool:
        """Whether any rule looks at the ranking."""
        return bool(self.count or self.first_rank > 1 or self.no_smaller_entrants or self.new_listing_rank)

    def needs(self) -> list[Need]:
        return [Need("prices.close", sessions=self.recent_close_days)]


class FastEntry(Section):
    """Lets a new listing in between reviews. It is weighted as the members are, within the caps on single names."""

    after_days: int = Field(ge=1, le=30, strict=True)
    """It is tested once, at the close of this trading day of its life, and joins after that close."""
    rule: str
    """A formula that must be true, such as `rank(market_cap) <= 50`."""
    waive: tuple[str, ...] = ()
    """The screens that it need not pass, such as one on its age."""
