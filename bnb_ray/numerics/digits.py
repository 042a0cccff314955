"""What the digits of numbers say about how they were rounded."""

import numpy as np

from bnb_ray.arrays import Floats, Mask

# Numbers with more significant digits than this count as unrounded.
_MOST_DIGITS = 12
# Reading a decimal and scaling it by a power of ten leaves an error of at most this share.
_FLOAT_ERROR = 1e-15


def is_short(values: Floats, digits: int) -> Mask:
    """Whether each value has at most so many significant digits. NaN and infinity have none."""
    return _are_multiples(values, _leading(values) * 10.0 ** (1 - digits))


def rounding_error(column: Floats) -> Floats:
    """The most by which each value can be off, if all were rounded in the same way.

    They may have been rounded to a number of significant digits, or to a number of decimals.
    """
    leading = _leading(column)
    for digits in range(1, _MOST_DIGITS + 1):
        if is_short(column, digits).all():
            units = leading * 10.0 ** (1 - digits)
            finest = units[np.isfinite(column) & (column != 0)].max(initial=0)
            fixed = finest > 0 and _are_multiples(column, np.full(len(column), finest)).all()
            return np.asarray((np.full(len(column), finest) if fixed else units) / 2)
    return np.zeros(len(column))


def _leading(values: Floats) -> Floats:
    """The place value of each number's first digit."""
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    return np.asarray(10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-280))))


def _are_multiples(values: Floats, units: Floats) -> Mask:
    counts = np.where(np.isfinite(values), values, 0) / units
    return np.asarray(np.abs(counts - np.rint(counts)) <= _FLOAT_ERROR * np.abs(counts))
