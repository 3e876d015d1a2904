"""The `[selection]` and `[fast_entry]` tables of a rulebook, which say which eligible securities become members."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.measures import Window, check_window
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Count, Section


class Selection(Section):
    """Chooses among the securities that pass the screens. Ties go to the smaller `security_id`."""

    count: Count | None = None
    """How many securities are chosen. Unset: all that are eligible."""
    first_rank: Count = 1
    """The rank at which the count starts: 1001 with a `count` of 2000 chooses ranks 1,001 to 3,000."""
    rank_by: str = "market_cap"
    """The measure or formula by which the securities are ranked, highest first."""
    window: Window | None = None
    """The period that `rank_by` covers if it is a mean, such as `3 months`."""
    lowest_first: bool = False
    """Whether the lowest value ranks first, instead of the highest."""
    by_issuer: bool = False
    """Whether issuers are ranked and counted, each by its best-ranked security.

    All the eligible securities of a chosen issuer become members.
    """
    entry_rank: Count | None = None
    """A buffer: securities with this rank or better are chosen first, ahead of any member that ranks worse."""
    exit_rank: Count | None = None
    """A buffer: members with this rank or better are chosen next, after those within `entry_rank`.

    Any places that are left are filled in rank order.
    """
    keep_members: bool = False
    """Whether members that pass their screens stay whatever their rank, so that newcomers only fill vacancies."""
    no_smaller_entrants: bool = False
    """Whether a newcomer is kept out if its `rank_by` value is below that of every member that stays."""
    rebalance_adds: Literal["nothing", "vacancies", "new_listings"] = "nothing"
    """Which securities may join at a rebalance.

    With `vacancies`, newcomers fill empty places. With `new_listings`, a new listing joins if a full reconstitution
    would choose it.
    """
    new_listing_months: int = Field(default=6, ge=1, le=1200, strict=True)
    """A listing counts as new if it was less than this many months old at the last reconstitution's selection date."""
    new_listing_rank: Count | None = None
    """A new listing must also have this rank or better to join at a rebalance."""
    replace_leavers: bool = False
    """Whether a member that leaves between reviews is replaced.

    Its place and value go to the best-ranked security that the last review did not choose.
    """
    recent_close_days: Count = 10
    """A security needs a close within this many calculation days up to the selection date, unless it is a member
    whose suspension the treatment carries, or a member at a rebalance that adds `new_listings`."""
    min_coverage: float | None = Field(default=None, gt=0, le=1)
    """A security needs this fraction of the closes from which the rules estimate its risk, such as 0.9.

    That covers a weighting by risk, `volatility` and `beta`. Unset: a member with too few closes is only flagged.
    """

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        """Checks that the window, the buffers and the replacement of leavers suit the other fields."""
        check_window(self.rank_by, self.window)
        if self.replace_leavers and self.count is None:
            raise ValueError("replace_leavers needs a count: without one, every eligible security is a member already.")
        if self.entry_rank or self.exit_rank:
            entry_rank = self.entry_rank or 0
            exit_rank = self.exit_rank or self.last_rank
            if self.count is None:
                raise ValueError(
                    "buffers need a count. For example, count = 50 can have entry_rank = 40 and exit_rank = 60."
                )
            last_place = f"{self.last_rank}, the rank of the last place under count = {self.count}"
            if entry_rank > self.last_rank:
                raise ValueError(f"entry_rank is {entry_rank}, and must be at most {last_place}. Lower it.")
            if exit_rank < self.last_rank:
                raise ValueError(f"exit_rank is {exit_rank}, and must be at least {last_place}. Raise it.")
            if not self.exit_rank:
                raise ValueError("entry_rank needs exit_rank: without it, no member is kept ahead of a newcomer.")
            if self.keep_members:
                raise ValueError("keep_members keeps members at any rank, so it takes no buffers. Drop one of them.")
        return self

    @property
    def last_rank(self) -> float:
        """Returns the rank of the last place in the index, which is infinite if there is no `count`."""
        return math.inf if self.count is None else self.first_rank + self.count - 1

    @property
    def ranks(self) -> bool:
        """Says whether any rule of the selection uses the ranking."""
        return bool(self.count or self.first_rank > 1 or self.no_smaller_entrants or self.new_listing_rank)

    def needs(self) -> list[Need]:
        return [Need("prices.close", sessions=self.recent_close_days)]


class FastEntry(Section):
    """Lets a new listing join between reviews. It is weighted as the members are, within the caps on single members."""

    after_days: int = Field(ge=1, le=30, strict=True)
    """A new listing is tested once, at the close of its trading day with this number.

    If it passes, it joins after that close.
    """
    rule: str
    """A formula that must be true of the new listing, such as `rank(market_cap) <= 50`."""
    waive: tuple[str, ...] = ()
    """The names of the screens that the new listing need not pass, such as a screen on its age."""
