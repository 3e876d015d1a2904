"""When data counts as suspicious."""

from pydantic import Field

from index_pipelines.rulebook.section import Section


class DataChecks(Section):
    """The limits of the [data checks](data-checks.md). Flagged data is used as given, and noted in `exceptions`."""

    hold_publication: bool | None = None
    """Whether a flag stops the levels until the data is corrected, or someone accepts it. Unset: only on record."""
    hold_above_bp: float = Field(default=1.0, ge=0)
    """On record, a flag holds a day only if its fault would move the level by more than this many basis points."""
    scale_tolerance: float = Field(default=0.25, ge=0, le=1)
    """A close that moves by a factor of 100, give or take this fraction, has slipped between units."""
    smallest_split: float = Field(default=2.0, ge=1.5)
    """The smallest usual split ratio that a move with no event is held against."""
    split_tolerance: float = Field(default=0.03, ge=0, le=0.1)
    """How near to such a ratio the move must be."""
    largest_move: float = Field(default=4.0, ge=1.5)
    """A move by this factor, up or down, is flagged whatever ratio it is near."""
    news_trading: float = Field(default=4.0, gt=1)
    """A move is taken for news if both the shares and the money traded rise by this factor. A split or a wrong
    close leaves one of them as it was."""
    stale_days: int = Field(default=5, ge=1, le=20, strict=True)
    """Calculation days with no close, or no exchange rate."""
    unchanged_days: int = Field(default=10, ge=2, le=12, strict=True)
    """Days on which a close or a rate that used to move stays the same."""
    fx_move: float = Field(default=0.05, gt=0)
    """A rate that moves by more than this, to about its own inverse, looks inverted."""
    share_jump: float = Field(default=1.9, gt=1)
    """The factor, up or down, by which a share count may change with no event."""
    twin_days: int = Field(default=3, ge=0, le=10, strict=True)
    """Two events with the same terms are twins if their ex-dates are at most this many weekdays apart."""
    largest_fall: float = Field(default=0.28, ge=0.25, lt=1)
    """On record, a close that falls by this fraction, with no event and no surge in trading, is flagged."""
    largest_rise: float = Field(default=0.75, ge=0.35)
    """The same, of a rise."""
    dividend_jump: float = Field(default=8.0, gt=1)
    """On record, the factor, up or down, by which a dividend may differ from each of the last four."""
    largest_dividend: float = Field(default=0.15, gt=0)
    """On record, a dividend of this part of the price is flagged unless the close shows it."""
