"""How an index is run: when it closes, how errors are corrected, and how its rules change."""

import datetime as dt
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.section import Count, Date, Section, Weight


def _without_a_zone(time: dt.time) -> dt.time:
    if time.tzinfo:
        raise ValueError("write the time with no Z or offset. Its zone is close.time_zone, or else the exchange's.")
    return time


LocalTime = Annotated[dt.time, AfterValidator(_without_a_zone)]


class Close(Section):
    """When the daily close is due, and what it waits for."""

    time: LocalTime | None = None
    """When the schedule runs, such as `18:00:00`. Unset: an hour after the exchange closes, or 22:00."""
    time_zone: str | None = None
    """Such as `Europe/Paris`. Unset: the exchange's, or UTC."""
    late_after_minutes: Count = 180
    """An index with no level this long after `time` raises an alert."""
    coverage: Weight = 0.9
    """The part of each open exchange's members that must have a close before a day is published unattended."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in available_timezones():
            raise ValueError(f"'{name}' is not a time zone. {suggestion(name, available_timezones())}")
        return name


class Intraday(Section):
    """When intraday levels are given, in the time zone of the close."""

    interval_seconds: int = Field(default=15, ge=1, le=3600, strict=True)
    """The time between levels."""
    start: LocalTime | None = None
    """The first level's time. Unset: the exchange's open, or 09:00."""
    end: LocalTime | None = None
    """The last level's time. Unset: the exchange's usual close, or 17:30."""
    regular_session_only: bool | None = None
    """Whether trades stop counting at that day's close of the exchange, which is earlier on a half day. Unset: they
    count until `end`."""
    corrections_until: LocalTime | None = None
    """The time after which even corrections and official closes are ignored. Unset: they always count."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start.")
        return self


class Corrections(Section):
    """What happens when new data changes levels that are published."""

    policy: Literal["restate", "limited", "approval"] = "restate"
    """`restate` always does. `limited` does within the limits below, and otherwise corrects going forward.
    `approval` does within those limits, if any, and otherwise holds the index until someone decides."""
    within_days: int | None = Field(default=None, ge=0, strict=True)
    """Restates if the first wrong level is at most this many calculation days before the last published one."""
    above_bp: float | None = Field(default=None, ge=0, strict=True)
    """Restates, whatever its age, an error of more than this many basis points."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        limited = self.within_days is not None or self.above_bp is not None
        if self.policy == "restate" and limited:
            raise ValueError('within_days and above_bp need policy = "limited" or "approval".')
        if self.policy == "limited" and not limited:
            raise ValueError('policy = "limited" needs within_days, above_bp or both.')
        return self


class Amendment(Section):
    """A change of rules from a date, `[[amendments]]`. Its tables are laid over the rules before it."""

    effective: Date
    """It governs the reviews implemented, and the events applied, from this day."""
    reason: str = Field(min_length=1)
    """Why. It is shown in `exceptions`."""
    author: str = Field(min_length=1)
    """Who decided."""
    remove: tuple[str, ...] = ()
    """Fields or tables to drop, such as `screens.seasoning`."""
    treatment: str | dict[str, Any] | None = None
    """As at the top level."""
    tax_schedule: str | None = None
    """As at the top level."""
    schedule: dict[str, Any] | None = None
    """As at the top level."""
    measures: dict[str, Any] | None = None
    """As at the top level."""
    screens: dict[str, Any] | None = None
    """As at the top level."""
    selection: dict[str, Any] | None = None
    """As at the top level."""
    weighting: dict[str, Any] | None = None
    """As at the top level."""
    caps: dict[str, Any] | None = None
    """As at the top level."""
    bounds: dict[str, Any] | None = None
    """As at the top level."""
    fast_entry: dict[str, Any] | None = None
    """As at the top level."""
    syndicates: dict[str, Any] | None = None
    """As at the top level."""
    share_updates: dict[str, Any] | None = None
    """As at the top level."""
