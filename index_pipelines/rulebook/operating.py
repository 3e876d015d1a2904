"""The tables of a rulebook that say how an index is run: its daily close, its corrections and its amendments."""

import datetime as dt
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.section import Count, Date, Section, Weight


def _check_no_time_zone(time: dt.time) -> dt.time:
    if time.tzinfo:
        raise ValueError("write the time with no Z or offset. Its zone is close.time_zone, or else the exchange's.")
    return time


LocalTime = Annotated[dt.time, AfterValidator(_check_no_time_zone)]


class Close(Section):
    """When the daily close run is due, and how many prices it waits for."""

    time: LocalTime | None = None
    """The time at which the scheduled run starts, such as `18:00:00`.

    Unset: an hour after the exchange closes, or 22:00 if the calendar names no exchange.
    """
    time_zone: str | None = None
    """The time zone of `time`, such as `Europe/Paris`.

    Unset: the exchange's, or UTC if the calendar names no exchange.
    """
    late_after_minutes: Count = 180
    """An alert is raised if the index has no level this many minutes after `time`."""
    coverage: Weight = 0.9
    """The fraction of the members on each open exchange that must have a close before a day is published unattended."""

    @field_validator("time_zone")
    @classmethod
    def _check_time_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in available_timezones():
            raise ValueError(f"'{name}' is not a time zone. {suggestion(name, available_timezones())}")
        return name


class Intraday(Section):
    """When intraday levels are calculated. The times are in the same time zone as `close.time`."""

    interval_seconds: int = Field(default=15, ge=1, le=3600, strict=True)
    """The number of seconds between one level and the next."""
    start: LocalTime | None = None
    """The time of the first level. Unset: the exchange's open, or 09:00 if the calendar names no exchange."""
    end: LocalTime | None = None
    """The time of the last level. Unset: the exchange's usual close, or 17:30 if the calendar names no exchange.

    Unless it is after the usual close, it moves to the early close on a half day.
    """
    regular_session_only: bool | None = None
    """Whether trades stop counting when the exchange closes that day, even if `end` is later.

    Unset: trades count until `end`.
    """
    corrections_until: LocalTime | None = None
    """The time after which even corrections and official closes are ignored. Unset: they always count."""
    max_move: float | None = Field(default=None, gt=0, strict=True)
    """A trade waits for the next to confirm it if the higher of it and the last price is this much above the lower.

    Unset: 0.5, so that after 60, a trade above 90 or below 40 waits.
    """
    stale_after_seconds: Count | None = None
    """The levels are stale once no member has traded for this long in the hours. Unset: 120."""

    @property
    def far_move(self) -> float:
        return self.max_move or 0.5

    @property
    def silence_seconds(self) -> int:
        return self.stale_after_seconds or 120

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start.")
        return self


class Corrections(Section):
    """The correction policy: what happens when new data changes levels that are already published."""

    policy: Literal["restate", "limited", "approval"] = "restate"
    """`restate` always restates the levels.

    `limited` restates them within `within_days` or `above_bp`, and otherwise corrects going forward. `approval`
    restates them within those limits, if any are set, and otherwise holds the index until someone decides.
    """
    within_days: int | None = Field(default=None, ge=0, strict=True)
    """The levels are restated if the first wrong one is at most this many calculation days before the last published
    one.
    """
    above_bp: float | None = Field(default=None, ge=0, strict=True)
    """The levels are restated if the error is more than this many basis points, however old it is."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        has_limits = self.within_days is not None or self.above_bp is not None
        if self.policy == "restate" and has_limits:
            raise ValueError('within_days and above_bp need policy = "limited" or "approval". Set one, or delete them.')
        if self.policy == "limited" and not has_limits:
            raise ValueError('policy = "limited" needs within_days, above_bp or both.')
        return self


class Amendment(Section):
    """A change of the rules from a date, `[[amendments]]`. Its tables are laid over the rules that were in force
    before.
    """

    effective: Date
    """The first day of the new rules. They govern the reviews implemented, and the events applied, from this day."""
    reason: str = Field(min_length=1)
    """Why the rules change. The reason is shown in `exceptions`."""
    author: str = Field(min_length=1)
    """Who decided on the change."""
    remove: tuple[str, ...] = ()
    """Fields or tables to drop, such as `screens.seasoning`."""
    treatment: str | dict[str, Any] | None = None
    """A new preset for the top-level `treatment`, or changes to its settings."""
    tax_schedule: str | None = None
    """A new value for the top-level `tax_schedule`."""
    schedule: dict[str, Any] | None = None
    """Changes to the `[schedule]` table."""
    measures: dict[str, Any] | None = None
    """New or changed entries of the `[measures]` table."""
    screens: dict[str, Any] | None = None
    """New or changed `[screens.NAME]` tables."""
    selection: dict[str, Any] | None = None
    """Changes to the `[selection]` table."""
    weighting: dict[str, Any] | None = None
    """Changes to the `[weighting]` table."""
    caps: dict[str, Any] | None = None
    """New or changed `[caps.NAME]` tables."""
    bounds: dict[str, Any] | None = None
    """New or changed `[bounds.NAME]` tables."""
    fast_entry: dict[str, Any] | None = None
    """A new `[fast_entry]` table, or changes to it."""
    syndicates: dict[str, Any] | None = None
    """A new `[syndicates]` table, or changes to it."""
    share_updates: dict[str, Any] | None = None
    """A new `[share_updates]` table, or changes to it."""
