"""Quick models of several outputs at once: a quadratic, and kriging of what it leaves locally."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.compiled import kernel

# Beyond so many inputs, the products of two would cost more than they tell.
_MOST_INTERACTING = 22
# Products are fitted once there are this many rows for each term.
_ROWS_PER_TERM = 1.3
# Against the sum of the weights, and against a kernel's peak. Both only keep the solves regular.
_RIDGE = _NUGGET = 1e-6
# A row's weight falls once its residual is this many times the median.
_OUTLYING = 3.0
# The kernel's length, in mean distances between its rows. A long one acts like a cubic spline.
_LENGTH = 3.0


def most_terms(inputs: int) -> int:
    return 1 + inputs + (inputs * (inputs + 1) // 2 if inputs <= _MOST_INTERACTING else inputs)


class Quadratic:
    """Weighted least squares for each column of `Y`, reweighted once against outliers."""

    def __init__(self, U: Floats, Y: Floats, weights: Floats) -> None:
        inputs = U.shape[1]
        self._products = inputs <= _MOST_INTERACTING
        self._products &= len(U) > _ROWS_PER_TERM * most_terms(inputs)
        self._centre, self._spread = U.mean(axis=0), U.std(axis=0) + 2e-3
        self._level = _middle(Y)
        terms, Y = self._terms(U), Y - self._level
        misses = np.abs(terms @ _fitted(terms, Y, weights) - Y)
        worst = (misses / (_middle(misses) + 1e-9 * misses.max(axis=0) + 1e-300)).max(axis=1)
        self._coefficients = _fitted(terms, Y, weights / np.hypot(1, worst / _OUTLYING))

    def __call__(self, U: Floats) -> Floats:
        values: Floats = self._terms(U) @ self._coefficients + self._level
        return values

    def _terms(self, U: Floats) -> Floats:
        return _monomials(np.ascontiguousarray((U - self._centre) / self._spread), self._products)


class Kriging:
    """Interpolates each column of `Y`, with a Matérn 3/2 kernel."""

    def __init__(self, U: Floats, Y: Floats) -> None:
        self._U, self._level = U, _middle(Y)
        apart = distances(U, U)
        self._length = _LENGTH * apart.mean() + 1e-12
        covariances = self._kernel(apart) + _NUGGET * np.eye(len(U))
        self._weights = np.linalg.solve(covariances, Y - self._level)

    def __call__(self, U: Floats) -> Floats:
        values: Floats = self._kernel(distances(U, self._U)) @ self._weights + self._level
        return values

    def _kernel(self, apart: Floats) -> Floats:
        apart /= -self._length
        values: Floats = np.exp(apart)
        values *= 1 - apart
        return values


def distances(A: Floats, B: Floats) -> Floats:
    """Euclidean, from each row of `A` to each of `B`."""
    A, B = A - B[0], B - B[0]
    squares: Floats = (-2 * A) @ B.T
    squares += np.einsum("ij,ij->i", A, A)[:, None]
    squares += np.einsum("ij,ij->i", B, B)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _middle(Y: Floats) -> Floats:
    middle: Floats = np.partition(Y, len(Y) // 2, axis=0)[len(Y) // 2]
    return middle


def _fitted(terms: Floats, Y: Floats, weights: Floats) -> Floats:
    weighted = terms * weights[:, None]
    normal = weighted.T @ weighted
    normal.flat[:: len(normal) + 1] += _RIDGE * normal[0, 0]
    return np.asarray(np.linalg.solve(normal, weighted.T @ (Y * weights[:, None])))


@kernel("f8[:, ::1](f8[:, ::1], b1)")
def _monomials(U: Floats, products: bool) -> Floats:
    count, inputs = U.shape
    terms = np.ones((count, 1 + inputs + (inputs * (inputs + 1) // 2 if products else inputs)))
    for row in range(count):
        column = 1 + inputs
        for j in range(inputs):
            terms[row, 1 + j] = U[row, j]
            for k in range(j, inputs if products else j + 1):
                terms[row, column] = U[row, j] * U[row, k]
                column += 1
    return terms
