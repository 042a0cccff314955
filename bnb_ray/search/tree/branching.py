"""Ways to cut a box of integers into children that partition it exactly."""

import numpy as np

from bnb_ray.arrays import Floats, Ints

# An unordered variable with at most this many values gets a child for each. A larger one is halved.
MOST_CHILDREN = 8


def fixed(lowers: Floats, uppers: Floats, variable: int, positions: Ints) -> tuple[Floats, Floats]:
    """Copy the boxes, with `variable` fixed at the given positions in its range."""
    lowers, uppers = lowers.copy(), uppers.copy()
    lowers[:, variable] = uppers[:, variable] = lowers[:, variable] + positions
    return lowers, uppers


def divided(
    lower: Floats, upper: Floats, variable: int, unordered: bool, by_ratio: bool = False
) -> tuple[Floats, Floats]:
    """Divide a box into the halves of `variable`'s range, or into its values if those are few.

    Only an `unordered` variable is divided into its values. With `by_ratio`, the halves meet at the
    geometric mean of the range.
    """
    values = int(upper[variable] - lower[variable]) + 1
    if unordered and values <= MOST_CHILDREN:
        lowers, uppers = np.tile(lower, (values, 1)), np.tile(upper, (values, 1))
        return fixed(lowers, uppers, variable, np.arange(values))
    lowers, uppers = np.tile(lower, (2, 1)), np.tile(upper, (2, 1))
    low, high = lower[variable], upper[variable]
    uppers[0, variable] = (
        np.clip(np.sqrt(low * high) if by_ratio else (low + high) / 2, low, high - 1) // 1
    )
    lowers[1, variable] = uppers[0, variable] + 1
    return lowers, uppers


def assignments_at(lower: Floats, upper: Floats, positions: Ints) -> Floats:
    """The box's assignments at these `positions` in counting order.

    In that order the last variable changes fastest, as the last digit of a number does.
    """
    assignments = np.empty((len(positions), len(lower)))
    for variable in reversed(range(len(lower))):
        positions, digit = np.divmod(positions, int(upper[variable] - lower[variable]) + 1)
        assignments[:, variable] = lower[variable] + digit
    return assignments
