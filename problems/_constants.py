"""Checks of a problem's constants.

Each returns its constants as plain floats or ints, so that 2000 and 2000.0 are recorded alike.
"""

import numbers
import sys
from collections.abc import Callable

from bnb_ray.errors import InputError


def finite(**constants: float) -> dict[str, float]:
    return _checked(constants, lambda _: True, "a finite number")


def positive(**constants: float) -> dict[str, float]:
    return _checked(constants, lambda value: value > 0, "a number above 0")


def at_least(least: float, /, **constants: float) -> dict[str, float]:
    return _checked(constants, lambda value: value >= least, f"a number, {least:g} or more")


def whole(least: int, most: int, /, **constants: float) -> dict[str, int]:
    checked = _checked(
        constants,
        lambda value: value.is_integer() and least <= value <= most,
        f"a whole number from {least} to {most:,}",
    )
    return {key: int(value) for key, value in checked.items()}


def require_order(**pair: float) -> None:
    """Refuse two constants of which the first exceeds the second."""
    (low_key, low), (high_key, high) = pair.items()
    if low > high:
        raise InputError(
            f"problem.{low_key}={low!r} exceeds problem.{high_key}={high!r}: "
            "lower the first or raise the second"
        )


def _checked(
    constants: dict[str, float], holds: Callable[[float], bool], wanted: str
) -> dict[str, float]:
    for key, value in constants.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        # Unlike math.isfinite, the comparison does not overflow on a huge int.
        if not (is_number and abs(value) <= sys.float_info.max and holds(float(value))):
            raise InputError(f"problem.{key}={value!r}: give {wanted}")
    return {key: float(value) for key, value in constants.items()}
