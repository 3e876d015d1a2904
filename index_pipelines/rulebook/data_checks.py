"""The `[checks]` table of a rulebook, which says when data counts as suspicious."""

from pydantic import Field

from index_pipelines.rulebook.section import Section


class DataChecks(Section):
    """The limits of the [data checks](data-checks.md). Flagged data is used as given, and noted in `exceptions`."""

    hold_publication: bool | None = None
    """Whether a flag stops the levels until the data is corrected, or someone accepts the flag.

    Unset: it does so only for an index on record.
    """
    hold_above_bp: float = Field(default=1.0, ge=0)
    """On record, a flag holds a day only if the suspected error would move the level by more than this many basis
    points.
    """
    scale_tolerance: float = Field(default=0.25, ge=0, le=1)
    """A close that moves by a factor of 100, give or take this fraction, is flagged as being in the wrong unit, such as
    pence in place of pounds.
    """
    smallest_split: float = Field(default=2.0, ge=1.5)
    """A move with no event is flagged if it is near a usual split ratio.

    This is the smallest such ratio: 2 is a 2-for-1 split.
    """
    split_tolerance: float = Field(default=0.03, ge=0, le=0.1)
    """How near to a usual split ratio a move with no event must be to be flagged, as a fraction."""
    largest_move: float = Field(default=4.0, ge=1.5)
    """A close that moves by this factor, up or down, is flagged even if the move is near no usual split ratio."""
    news_trading: float = Field(default=4.0, gt=1)
    """A move counts as news, and is not flagged, if both the shares and the money traded rise by this factor.

    A split or a wrong close leaves one of the two as it was.
    """
    stale_days: int = Field(default=5, ge=1, le=20, strict=True)
    """A close or an exchange rate is flagged when it has been missing for this many calculation days."""
    unchanged_days: int = Field(default=10, ge=2, le=12, strict=True)
    """A close or an exchange rate that used to move is flagged when it stays the same for this many days."""
    fx_move: float = Field(default=0.05, gt=0)
    """An exchange rate is flagged as inverted if it moves by more than this fraction, to about its own inverse."""
    share_jump: float = Field(default=1.9, gt=1)
    """The factor, up or down, by which a share count may change with no event before it is flagged."""
    twin_days: int = Field(default=3, ge=0, le=10, strict=True)
    """Two events of one security with the same terms are flagged as duplicates if their ex-dates are at most this many
    weekdays apart.
    """
    largest_fall: float = Field(default=0.28, ge=0.25, lt=1)
    """On record, a close that falls by this fraction, with no event and no surge in trading, is flagged."""
    largest_rise: float = Field(default=0.75, ge=0.35)
    """On record, a close that rises by this fraction, with no event and no surge in trading, is flagged."""
    dividend_jump: float = Field(default=8.0, gt=1)
    """On record, a dividend is flagged if it differs from each of the last four by more than this factor, up or down.
    """
    largest_dividend: float = Field(default=0.15, gt=0)
    """On record, a dividend of this fraction of the price is flagged, unless the close falls to match it."""
    holdings_gap: float = Field(default=1.2, gt=1)
    """A close is flagged if it is off by more than this factor from the price or weight in a fund's holdings."""
    min_coverage: float = Field(default=0.8, ge=0, le=1)
    """A member is flagged if it has less than this fraction of the closes from which a review estimates its risk."""
