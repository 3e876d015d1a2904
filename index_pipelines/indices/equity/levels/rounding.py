"""Rounding inside the chain, for the owners who do it."""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.rounding import Rounding


def rounded(values: Floats, decimals: int | None) -> Floats:
    """Half up, as the decimal would be: 1.005 is a half, though its float lies just below."""
    if decimals is None:
        return values
    scaled = values * 10.0**decimals
    # Past 13 digits, the nudge would be more than noise.
    whole = np.where(np.abs(scaled) < 1e13, np.floor(scaled * (1 + 2.0**-50) + 0.5), np.rint(scaled))
    return np.asarray(whole / 10.0**decimals)


def rounded_number(value: float, decimals: int | None) -> float:
    """As `rounded`, for one number."""
    return value if decimals is None else float(rounded(np.array(value), decimals))


def rounded_chain(value: Floats, steps: Floats, first_level: float, rounding: Rounding) -> tuple[Floats, Floats]:
    """Levels and divisors, a day at a time. `steps` has the first divisor, then each day's over the one before.

    With a rounded divisor, the level is the market value over it. With only a rounded level, each level is the last
    one times the day's return, and the divisor follows.
    """
    level, divisor = np.full(len(value), first_level), np.full(len(value), steps[0])
    if rounding.divisor is not None:
        divisor[0] = _above_zero(rounded_number(steps[0], rounding.divisor), "divisor")
    for day in range(1, len(value)):
        if rounding.divisor is not None and abs(steps[day] - 1) < 1e-14:
            divisor[day] = divisor[day - 1]
        else:
            last = divisor[day - 1] if rounding.level is None else value[day - 1] / level[day - 1]
            divisor[day] = _above_zero(rounded_number(last * steps[day], rounding.divisor), "divisor")
        level[day] = _above_zero(rounded_number(value[day] / divisor[day], rounding.level), "level")
    if rounding.divisor is None:
        divisor = value / level
    return level, divisor


def _above_zero(number: float, name: str) -> float:
    if not number > 0:
        raise DataError(f"the {name} rounds to zero. Give rounding.{name} more decimals.")
    return number
