"""The rules that a security must meet."""

from typing import Literal, Self

from pydantic import model_validator

from index_pipelines.rulebook.measures import ATTRIBUTE, Measure, Window, check_window, measure_info, measure_needs
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Number, Section

_TESTS = {
    "text": ("one_of", "none_of", "contains"),
    "flag": ("equals",),
    "number": ("min", "above", "max", "below", "best_of_issuer"),
}


class Screen(Section):
    """One eligibility rule, `[screens.NAME]`. Screens apply in the order written, after inherited ones."""

    measure: Measure
    """What is tested."""
    window: Window | None = None
    """For a mean: the calendar period that ends on the data date, such as `3 months` or `30 days`."""
    one_of: tuple[str, ...] | None = None
    """The value must be in this list. Case, spacing and the kind of dash do not matter."""
    none_of: tuple[str, ...] | None = None
    """The value must not be in this list."""
    contains: str | None = None
    """The value must contain this text."""
    equals: bool | None = None
    """A flag must have this value."""
    min: Number | None = None
    """At least this."""
    above: Number | None = None
    """More than this."""
    max: Number | None = None
    """At most this."""
    below: Number | None = None
    """Less than this."""
    best_of_issuer: Literal[True] | None = None
    """Of an issuer's lines that passed the screens before this one, only the highest passes."""
    blank: Literal["fail", "pass"] = "fail"
    """What an unknown value does. A pass is noted once in `exceptions`."""
    applies: Literal["entry", "always", "entrants", "members"] = "entry"
    """`entry` tests newcomers, and members at a reconstitution. `always` tests everyone at every review.
    `entrants` and `members` test only those, at every review."""

    @property
    def type(self) -> str:
        """Whether the measure is read as text, a flag or a number."""
        as_text = any(getattr(self, test) is not None for test in _TESTS["text"])
        return "text" if as_text and self.measure.startswith(ATTRIBUTE) else measure_info(self.measure).type

    @model_validator(mode="after")
    def _tests_fit(self) -> Self:
        fitting = _TESTS[self.type]
        given = [test for tests in _TESTS.values() for test in tests if getattr(self, test) is not None]
        if not given or set(given) - set(fitting):
            raise ValueError(f"test {self.measure} with {' or '.join(fitting)}, and nothing else.")
        if self.best_of_issuer and len(given) > 1:
            raise ValueError("best_of_issuer stands alone. Give the limit a screen of its own.")
        check_window(self.measure, self.window)
        return self

    def needs(self, name: str) -> list[Need]:
        return measure_needs(self.measure, f"screens.{name}", self.window)
