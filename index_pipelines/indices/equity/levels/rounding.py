"""Rounds values inside the chain of levels, for the index owners whose methodologies do so."""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.rounding import Rounding


def rounded(values: Floats, decimals: int | None) -> Floats:
    """Rounds half up, as decimal arithmetic would. If `decimals` is None, the values are returned unchanged.

    For example, 1.005 rounds to 1.01, though the nearest float lies just below 1.005.
    """
    if decimals is None:
        return values
    scaled = values * 10.0**decimals
    # The factor nudges a float that lies just below a half up to it. Past 13 digits, that would be more than noise.
    half_up = np.floor(scaled * (1 + 2.0**-50) + 0.5)
    integers = np.where(np.abs(scaled) < 1e13, half_up, np.rint(scaled))
    return np.asarray(integers / 10.0**decimals)


def rounded_number(value: float, decimals: int | None) -> float:
    """Rounds one number, as `rounded` does."""
    return value if decimals is None else float(rounded(np.array(value), decimals))


def rounded_chain(value: Floats, steps: Floats, first_level: float, rounding: Rounding) -> tuple[Floats, Floats]:
    """Returns the levels and divisors, calculated a day at a time so that each day starts from rounded values.

    `value` is each day's market value. `steps` has the first divisor, then the ratio of each day's divisor to the one
    before.

    With a rounded divisor, the level is the market value divided by that divisor. With only a rounded level, each level
    is the previous level times the day's return, and the divisor follows from the level.
    """
    level = np.full(len(value), first_level)
    divisor = np.full(len(value), steps[0])
    if rounding.divisor is not None:
        divisor[0] = _require_above_zero(rounded_number(steps[0], rounding.divisor), "divisor")
    for day in range(1, len(value)):
        if rounding.divisor is not None and abs(steps[day] - 1) < 1e-14:
            # A step this near to 1 is floating-point noise, and not a change of divisor.
            divisor[day] = divisor[day - 1]
        else:
            previous_divisor = divisor[day - 1] if rounding.level is None else value[day - 1] / level[day - 1]
            divisor[day] = _require_above_zero(
                rounded_number(previous_divisor * steps[day], rounding.divisor), "divisor"
            )
        level[day] = _require_above_zero(rounded_number(value[day] / divisor[day], rounding.level), "level")
    if rounding.divisor is None:
        divisor = value / level
    return level, divisor


def _require_above_zero(number: float, name: str) -> float:
    """Returns a rounded level or divisor, or raises an error if rounding has made it zero."""
    if not number > 0:
        raise DataError(f"the {name} rounds to zero. Give rounding.{name} more decimals.")
    return number
