"""Quick interpolation between a hundred or so nearby rows, with no likelihood to maximise."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.numerics.sorting import middles, smallest
from bnb_ray.surrogates.response_surface import combined

# The nugget, relative to the variance. It only keeps the linear system regular.
_NUGGET = 1e-6
# The covariance's length, in mean distances between the rows. A long one acts like a cubic spline.
_LENGTH = 3.0
# The covariance is Wendland's C2 function with the exponent 2 to this power. That is almost the
# same as Matérn 3/2, needs no exponential, and is positive definite in up to 500 dimensions.
_SQUARINGS = 8
# Rows are compared in blocks of this many, which fit into the processor's cache.
_BLOCK = 96


class Kriging:
    """A `Predictor` that interpolates each column of `Y`."""

    def __init__(self, U: Floats, Y: Floats) -> None:
        self._U, self._level = U, middles(Y)
        apart = _distances(U, U)
        self._length = _LENGTH * float(apart.sum()) / apart.size + 1e-12
        self._weights = _solved(_covariances(apart, self._length), Y - self._level)

    def mean(self, U: Floats) -> Floats:
        covariances = _covariances(_distances(self._U, U), self._length)
        return combined(covariances, self._weights) + self._level


@helper
def _squares(point: Floats, columns: Floats, squares: Floats) -> None:
    """Fill in the squared distances from `point` to the points in `columns`, `(inputs, points)`."""
    squares.fill(0.0)
    # Three inputs at a time, because most of the time goes to reading and writing the sums.
    for j in range(0, len(point) - 2, 3):
        x, y, z, a, b, c = (
            point[j],
            point[j + 1],
            point[j + 2],
            columns[j],
            columns[j + 1],
            columns[j + 2],
        )
        for other in range(len(squares)):
            squares[other] += (a[other] - x) ** 2 + (b[other] - y) ** 2 + (c[other] - z) ** 2
    for j in range(len(point) - len(point) % 3, len(point)):
        x, a = point[j], columns[j]
        for other in range(len(squares)):
            squares[other] += (a[other] - x) ** 2


@helper
def _transpose(U: Floats, columns: Floats) -> None:
    for row in range(len(U)):
        for j in range(U.shape[1]):
            columns[j, row] = U[row, j]


@kernel("i8[::1](f8[:, ::1], f8[:, ::1], i8)")
def nearest_rows(U: Floats, targets: Floats, count: int) -> Ints:
    """The positions of the `count` rows of `U` nearest to any target. Later rows win ties."""
    least, columns, squares = (
        np.full(len(U), np.inf),
        np.zeros((U.shape[1], _BLOCK)),
        np.empty(_BLOCK),
    )
    for first in range(0, len(U), _BLOCK):
        block = least[first : first + _BLOCK]
        _transpose(U[first : first + _BLOCK], columns)
        for target in range(len(targets)):
            _squares(targets[target], columns, squares)
            for row in range(len(block)):
                block[row] = squares[row] if squares[row] < block[row] else block[row]
    places = np.empty(min(count, len(U)), dtype=np.int64)
    reach, found = smallest(least, len(places)), 0
    for row in range(len(U) - 1, -1, -1):
        if least[row] < reach:
            places[found], found = row, found + 1
    for row in range(len(U) - 1, -1, -1):
        if least[row] == reach and found < len(places):
            places[found], found = row, found + 1
    return places


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def _distances(A: Floats, B: Floats) -> Floats:
    """The Euclidean distance from each row of `A` to each row of `B`."""
    columns, apart = np.empty((B.shape[1], len(B))), np.empty((len(A), len(B)))
    _transpose(B, columns)
    for row in range(len(A)):
        squares = apart[row]
        _squares(A[row], columns, squares)
        for other in range(len(B)):
            squares[other] = np.sqrt(squares[other])
    return apart


@kernel("f8[:, ::1](f8[:, ::1], f8)")
def _covariances(apart: Floats, length: float) -> Floats:
    """Turn the distances into covariances, in place."""
    flat, rate = apart.reshape(-1), 1 / length
    for index in range(len(flat)):
        scaled = flat[index] * rate
        decay = max(1 - scaled / 2**_SQUARINGS, 0.0)
        for _ in range(_SQUARINGS):
            decay *= decay
        flat[index] = decay * (1 + scaled)
    return apart


@helper
def _subtract(row: Floats, factor: float, other: Floats) -> None:
    for index in range(len(row)):
        row[index] -= factor * other[index]


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def _solved(matrix: Floats, Y: Floats) -> Floats:
    """Solve by an LDL decomposition of the upper triangle. Both arguments are overwritten."""
    size = len(matrix)
    for i in range(size):
        matrix[i, i] += _NUGGET
        row = matrix[i, i:]
        for k in range(i):
            factor = matrix[k, i] / matrix[k, k]
            _subtract(row, factor, matrix[k, i:])
            for output in range(Y.shape[1]):
                Y[i, output] -= factor * Y[k, output]
        matrix[i, i] = max(matrix[i, i], _NUGGET / 2)
    for i in range(size - 1, -1, -1):
        for output in range(Y.shape[1]):
            rest = Y[i, output]
            for k in range(i + 1, size):
                rest -= matrix[i, k] * Y[k, output]
            Y[i, output] = rest / matrix[i, i]
    return Y
