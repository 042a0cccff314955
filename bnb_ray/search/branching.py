"""Ways to cut a box of integers into children that partition it exactly."""

import numpy as np

from bnb_ray.arrays import Floats, Ints

# An unordered variable with at most this many values gets a child for each; else it is halved.
_FEW_VALUES = 8


def one_per_value(
    lower: Floats, upper: Floats, variable: int, skip: int, count: int
) -> tuple[Floats, Floats]:
    """Children that fix `variable`: up to `count` of them, after the first `skip` values."""
    first = lower[variable] + skip
    values = first + np.arange(min(count, int(upper[variable] - first) + 1))
    lowers, uppers = np.tile(lower, (len(values), 1)), np.tile(upper, (len(values), 1))
    lowers[:, variable] = uppers[:, variable] = values
    return lowers, uppers


def divided(lower: Floats, upper: Floats, variable: int, unordered: bool) -> tuple[Floats, Floats]:
    """The two halves of `variable`'s range; or, if it is unordered and has few values, each one."""
    if unordered and upper[variable] - lower[variable] < _FEW_VALUES:
        return one_per_value(lower, upper, variable, 0, _FEW_VALUES)
    lowers, uppers = np.tile(lower, (2, 1)), np.tile(upper, (2, 1))
    uppers[0, variable] = np.floor((lower[variable] + upper[variable]) / 2)
    lowers[1, variable] = uppers[0, variable] + 1
    return lowers, uppers


def assignments_at(lower: Floats, upper: Floats, positions: Ints) -> Floats:
    """The box's assignments at `positions` in counting order, the last variable fastest."""
    assignments = np.empty((len(positions), len(lower)))
    for variable in reversed(range(len(lower))):
        positions, digit = np.divmod(positions, int(upper[variable] - lower[variable]) + 1)
        assignments[:, variable] = lower[variable] + digit
    return assignments
