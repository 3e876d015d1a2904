"""The functions and operators that a formula can use. `make docs` writes their reference page from `FUNCTIONS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from index_pipelines.rulebook.measures import MEASURES
from index_pipelines.rulebook.need import EVERY_EVENT, Need

Type = Literal["number", "flag", "text"]
MOST_DAYS = 2520
MOST_MONTHS = 360
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Function:
    """The signature and the description of one function or operator."""

    kind: Literal["one security", "history", "across securities", "operator"]
    """What the function looks at: one security, one security's past, or all the securities together."""
    parameters: Mapping[str, str]
    """Maps each parameter's name, in order, to what it takes.

    `number` takes a number, and `flag` takes true or false. The parameters marked `same` take any type, provided that
    they all have the same one. `group` takes a measure that groups securities, such as `industry`. Any other word names
    a constant that `checking.py` checks, such as `days`.
    """
    description: str
    gives: Type | Literal["same"] = "number"
    """The type of the result. `same` is the type of the `same` arguments."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    needs: Callable[..., list[Need]] = lambda **_: []
    """Returns the inputs that the function reads, given its constants as keyword arguments."""


def _arithmetic_function(description: str, *names: str) -> Function:
    """Returns a function of one security whose parameters are all numbers."""
    return Function("one security", dict.fromkeys(names, "number"), description)


def _function_across_securities(description: str, **extra_parameters: str) -> Function:
    """Returns a function across securities, with the parameters `x`, `per`, `among` and any `extra_parameters`."""
    parameters = {"x": "number", **extra_parameters, "per": "group", "among": "among"}
    return Function("across securities", parameters, description, defaults={"per": None, "among": "eligible"})


def _needs_of_returns(days: int = 0, months: int = 0, **_: Any) -> list[Need]:
    """Returns the inputs that are needed to calculate returns over some calculation days or calendar months."""
    return [Need("prices.close", "", sessions=days, months=months), Need(EVERY_EVENT)]


def _period_return_function(description: str) -> Function:
    """Returns a function for the return over a period, which takes `months` and an optional `skip`."""
    return Function(
        "history", {"months": "months", "skip": "skip"}, description, defaults={"skip": 0}, needs=_needs_of_returns
    )


FUNCTIONS = {
    **{sign: Function("operator", {"a": "number", "b": "number"}, "") for sign in ("+", "-", "*", "/", "**")},
    **{sign: Function("operator", {"a": "number", "b": "number"}, "", "flag") for sign in COMPARISONS[:4]},
    **{sign: Function("operator", {"a": "same", "b": "same"}, "", "flag") for sign in COMPARISONS[4:]},
    **{word: Function("operator", {"a": "flag", "b": "flag"}, "", "flag") for word in ("and", "or")},
    "not": Function("operator", {"a": "flag"}, "", "flag"),
    "min": _arithmetic_function("The smaller of `a` and `b`.", "a", "b"),
    "max": _arithmetic_function("The larger of `a` and `b`.", "a", "b"),
    "abs": _arithmetic_function("The absolute value of `x`.", "x"),
    "log": _arithmetic_function("The natural logarithm of `x`.", "x"),
    "exp": _arithmetic_function("The number e to the power of `x`.", "x"),
    "round": Function(
        "one security",
        {"x": "number", "decimals": "decimals"},
        "`x` rounded to `decimals` places, which is 0 by default. A half goes away from zero.",
        defaults={"decimals": 0},
    ),
    "ceil": _arithmetic_function("The smallest whole number that is not below `x`.", "x"),
    "floor": _arithmetic_function("The largest whole number that is not above `x`.", "x"),
    "normal_cdf": _arithmetic_function("The probability that a standard normal variable is below `x`.", "x"),
    "normal_inverse": _arithmetic_function(
        "The value below which a standard normal variable has probability `x`.", "x"
    ),
    "sqrt": _arithmetic_function("The square root of `x`.", "x"),
    "clip": _arithmetic_function("`x`, limited to the range from `low` to `high`.", "x", "low", "high"),
    "where": Function(
        "one security",
        {"test": "flag", "a": "same", "b": "same"},
        "`a` if `test` is true, and `b` if it is false.",
        "same",
    ),
    "fill": Function("one security", {"x": "same", "value": "same"}, "`x`, or `value` where `x` is blank.", "same"),
    "member_of": Function(
        "one security",
        {"index": "index"},
        "Whether the security is a member of `index` after this review's implementation close. A member that `index` "
        "keeps only through a buffer counts too.",
        "flag",
        needs=lambda index: [Need("prices.close", beyond_members=True)],
    ),
    "volatility": Function(
        "history",
        {"days": "days"},
        "The annualised volatility: the sample standard deviation of the last `days` daily simple price returns, "
        "times the square root of 252.",
        needs=_needs_of_returns,
    ),
    "beta": Function(
        "history",
        {"days": "days", "index": "index"},
        "The regression slope of the security's last `days` daily price returns on those of `index`, which is the "
        "parent by default. It uses that index's price variant, or else its gross or net one.",
        defaults={"index": None},
        needs=_needs_of_returns,
    ),
    "price_return": _period_return_function(
        "The price return from the close on or before `months` calendar months ago, to the close on or before `skip` "
        "months ago. `skip` is 0 by default."
    ),
    "total_return": _period_return_function(
        "The return over the same period as `price_return`, with dividends included: each gross dividend is taken off "
        "the previous close on its ex-date."
    ),
    "dividends": Function(
        "history",
        {"months": "months"},
        "The sum of the ordinary gross dividends with an ex-date in the last `months` calendar months, for each "
        "share as it is after any splits, at the exchange rate of the data date.",
        needs=lambda months: [Need(EVERY_EVENT, ""), Need("prices.close", months=months)],
    ),
    "lag": Function(
        "history",
        {"x": "same", "months": "months"},
        "`x` as it was `months` calendar months ago. Prices, dividends and volumes are adjusted for later splits.",
        "same",
    ),
    **{
        name: Function("history", {"window": "window"}, f'{info.description} `window` is a period, like `"3 months"`.')
        for name, info in MEASURES.items()
        if info.windowed
    },
    "sum": _function_across_securities("The total of `x` over the securities."),
    "mean": _function_across_securities("The mean of `x` over the securities."),
    "median": _function_across_securities("The median of `x` over the securities."),
    "share": _function_across_securities("The security's `x` as a fraction of the total of `x`."),
    "rank": _function_across_securities(
        "The security's rank by `x`, where 1 is the highest. Ties go to the smaller `security_id`."
    ),
    "zscore": _function_across_securities("`x` less its mean, divided by its population standard deviation."),
    "winsorize": _function_across_securities(
        "`x`, limited to the range between its `low` and `high` quantiles, such as 0.05 and 0.95. The quantiles are "
        "interpolated.",
        low="fraction",
        high="fraction",
    ),
    "share_above": Function(
        "across securities",
        {"x": "number", "per": "group", "among": "among", "by": "number"},
        "The fraction of the total of `x` that belongs to the securities ranked above this one. They are ranked by "
        "`by`, or else by `x`.",
        defaults={"per": None, "among": "eligible", "by": None},
    ),
}
