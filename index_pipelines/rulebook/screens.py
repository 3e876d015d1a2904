"""The `[screens.NAME]` tables of a rulebook: the tests that a security must pass to be eligible."""

from typing import Literal, Self

from pydantic import model_validator

from index_pipelines.rulebook.formulas.checking import Formulas, Term
from index_pipelines.rulebook.measures import FACTS, Window, check_window
from index_pipelines.rulebook.section import Number, Section

_TESTS_BY_TYPE = {
    "text": ("one_of", "none_of", "contains"),
    "flag": ("equals",),
    "number": ("min", "above", "max", "below", "best_of_issuer"),
}


class Screen(Section):
    """One eligibility rule, `[screens.NAME]`. Screens apply in the order written, after any from `extends`."""

    measure: str | None = None
    """The value that is tested: a measure or a [formula](formulas.md)."""
    rule: str | None = None
    """A formula that must be true. It takes the place of `measure` and its tests."""
    window: Window | None = None
    """The calendar period up to the data date that `measure` covers if it is a mean, such as `3 months`."""
    one_of: tuple[str, ...] | None = None
    """The value must be in this list. Case, spacing and the kind of dash do not matter."""
    none_of: tuple[str, ...] | None = None
    """The value must not be in this list."""
    contains: str | None = None
    """The value must contain this text."""
    equals: bool | None = None
    """The value, which is true or false, must equal this."""
    min: Number | None = None
    """The value must be at least this."""
    above: Number | None = None
    """The value must be more than this."""
    max: Number | None = None
    """The value must be at most this."""
    below: Number | None = None
    """The value must be less than this."""
    best_of_issuer: Literal[True] | None = None
    """Of each issuer's securities that passed the earlier screens, only the one with the highest value passes."""
    blank: Literal["fail", "pass"] = "fail"
    """Whether a security with an unknown value fails or passes. A pass is noted once in `exceptions`."""
    applies: Literal["entry", "always", "entrants", "members"] = "entry"
    """Which securities are tested.

    `entry` tests newcomers at every review, but members only at a reconstitution. At every review, `always` tests all
    securities, `entrants` only newcomers, and `members` only members.
    """
    daily: bool | None = None
    """Whether members are also tested between reviews.

    A member that stops passing leaves after that day's close. `measure` must be a column of `securities`.
    """
    last: bool | None = None
    """Whether the screen applies after all the others, wherever it is written. This suits `best_of_issuer`."""

    @property
    def tests(self) -> list[str]:
        """Returns the names of the tests that the screen sets, such as `min` and `max`."""
        return [test for tests in _TESTS_BY_TYPE.values() for test in tests if getattr(self, test) is not None]

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        """Checks that the screen has either a measure or a rule, and that its other fields suit that choice."""
        if self.measure is None and self.rule is None:
            raise ValueError("measure: is missing. Add it, or a rule.")
        if self.rule is not None and (self.measure is not None or self.tests or self.window):
            raise ValueError("give either a measure with its tests, or a rule alone.")
        if self.best_of_issuer and len(self.tests) > 1:
            raise ValueError(
                "best_of_issuer cannot share a screen with another test. Give the limit a screen of its own."
            )
        if self.daily and (self.measure not in FACTS or self.applies == "entrants"):
            raise ValueError(
                "daily needs a screen that tests members on a column of the securities table, such as industry."
            )
        if self.measure:
            check_window(self.measure, self.window)
        return self

    def term(self, formulas: Formulas) -> Term:
        """Returns the checked formula that the screen tests, and refuses tests that do not suit the formula's type."""
        if self.measure is None:
            return formulas.typed(self.rule or "", "flag")
        as_text = any(test in _TESTS_BY_TYPE["text"] for test in self.tests)
        term = formulas.term(self.measure, self.window, "text" if as_text else None)
        if not self.tests or set(self.tests) - set(_TESTS_BY_TYPE[term.type]):
            raise ValueError(f"test {self.measure} with {' or '.join(_TESTS_BY_TYPE[term.type])}, and nothing else.")
        return term
