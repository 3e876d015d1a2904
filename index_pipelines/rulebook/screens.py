"""The rules that a security must meet."""

from typing import Literal, Self

from pydantic import model_validator

from index_pipelines.rulebook.formulas.checking import Formulas, Term
from index_pipelines.rulebook.measures import FACTS, Window, check_window
from index_pipelines.rulebook.section import Number, Section

_TESTS = {
    "text": ("one_of", "none_of", "contains"),
    "flag": ("equals",),
    "number": ("min", "above", "max", "below", "best_of_issuer"),
}


class Screen(Section):
    """One eligibility rule, `[screens.NAME]`. Screens apply in the order written, after inherited ones."""

    measure: str | None = None
    """What is tested: a measure or a [formula](formulas.md)."""
    rule: str | None = None
    """In place of a measure and its tests: a formula that must be true."""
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
    daily: bool | None = None
    """For a column of `securities`: a member that stops meeting the screen between reviews leaves after that day's
    close."""
    last: bool | None = None
    """Whether it applies after all the other screens, wherever it is written. It suits `best_of_issuer`."""

    @property
    def tests(self) -> list[str]:
        """Those that it gives."""
        return [test for tests in _TESTS.values() for test in tests if getattr(self, test) is not None]

    @model_validator(mode="after")
    def _one_thing_to_test(self) -> Self:
        if self.measure is None and self.rule is None:
            raise ValueError("measure: is missing. Add it, or a rule.")
        if self.rule is not None and (self.measure is not None or self.tests or self.window):
            raise ValueError("give either a measure with its tests, or a rule alone.")
        if self.best_of_issuer and len(self.tests) > 1:
            raise ValueError("best_of_issuer stands alone. Give the limit a screen of its own.")
        if self.daily and (self.measure not in FACTS or self.applies == "entrants"):
            raise ValueError("daily needs a screen that tests members on a column of securities, such as industry.")
        if self.measure:
            check_window(self.measure, self.window)
        return self

    def term(self, formulas: Formulas) -> Term:
        """What it tests, checked against its tests."""
        if self.measure is None:
            return formulas.typed(self.rule or "", "flag")
        as_text = any(test in _TESTS["text"] for test in self.tests)
        term = formulas.term(self.measure, self.window, "text" if as_text else None)
        if not self.tests or set(self.tests) - set(_TESTS[term.type]):
            raise ValueError(f"test {self.measure} with {' or '.join(_TESTS[term.type])}, and nothing else.")
        return term
