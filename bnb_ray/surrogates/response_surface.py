"""A quadratic model of several outputs at once."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.compiled import kernel
from bnb_ray.numerics.sorting import middles
from bnb_ray.surrogates.threads import one_thread

# With more inputs than this, the products of two are left out: there would be too many.
_MOST_INTERACTING = 22
# Products are fitted once there are this many rows for each term.
_ROWS_PER_TERM = 1.3
# The ridge, relative to the sum of the weights. It only keeps the linear system regular.
_RIDGE = 1e-6
# A row's weight falls once its residual is this many times the median.
_OUTLYING = 3.0


def most_terms(inputs: int) -> int:
    return 1 + inputs + (inputs * (inputs + 1) // 2 if inputs <= _MOST_INTERACTING else inputs)


class Quadratic:
    """A `Predictor` of each column of `Y` by least squares, reweighted once against outliers."""

    def __init__(self, U: Floats, Y: Floats) -> None:
        inputs, level = U.shape[1], middles(Y)
        products = inputs <= _MOST_INTERACTING and len(U) > _ROWS_PER_TERM * most_terms(inputs)
        centre = U.sum(axis=0) / len(U)
        self._basis = (centre, np.sqrt(((U - centre) ** 2).sum(axis=0) / len(U)) + 2e-3, products)
        terms, Y = _monomials(U, *self._basis), Y - level
        with one_thread():
            misses = np.abs(terms.T @ _fitted(terms, Y, np.ones(len(Y))) - Y)
            worst = (misses / (middles(misses) + 1e-9 * misses.max(axis=0) + 1e-300)).max(axis=1)
            self._coefficients = _fitted(terms, Y, 1 / np.hypot(1, worst / _OUTLYING))
        self._coefficients[0] += level

    def mean(self, U: Floats) -> Floats:
        return combined(_monomials(U, *self._basis), self._coefficients)


def _fitted(terms: Floats, Y: Floats, weights: Floats) -> Floats:
    weighted = terms * weights
    normal = weighted @ weighted.T
    normal.flat[:: len(normal) + 1] += _RIDGE * normal[0, 0]
    return np.ascontiguousarray(np.linalg.solve(normal, weighted @ (Y * weights[:, None])))


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], f8[::1], b1)")
def _monomials(U: Floats, centre: Floats, spread: Floats, products: bool) -> Floats:
    """The value of each term of the quadratic at each row, as `(terms, rows)`."""
    count, inputs = U.shape
    terms = np.empty((1 + inputs + (inputs * (inputs + 1) // 2 if products else inputs), count))
    for row in range(count):
        terms[0, row] = 1.0
        for j in range(inputs):
            terms[1 + j, row] = (U[row, j] - centre[j]) / spread[j]
    term = 1 + inputs
    for j in range(1, 1 + inputs):
        for k in range(j, 1 + inputs if products else j + 1):
            product, first, second = terms[term], terms[j], terms[k]
            for row in range(count):
                product[row] = first[row] * second[row]
            term += 1
    return terms


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def combined(terms: Floats, coefficients: Floats) -> Floats:
    """`terms.T @ coefficients`, in an order that no number of threads can change."""
    count = terms.shape[1]
    values, sums = np.empty((count, coefficients.shape[1])), np.empty(count)
    for output in range(coefficients.shape[1]):
        sums.fill(0.0)
        for term in range(len(terms)):
            factor, each = coefficients[term, output], terms[term]
            for row in range(count):
                sums[row] += factor * each[row]
        for row in range(count):
            values[row, output] = sums[row]
    return values
