"""Gaussian process regression (Rasmussen and Williams, 2006) on numbers and labels.

Inputs are `(points, features)`: numbers in [-1, 1], or labels where `nominal` says so. The kernel
is the sum of these terms:

- Matérn 5/2 with a length for each feature.
- A linear and a quadratic trend.
- If it is asked for, an additive term (Duvenaud, Nickisch and Rasmussen, 2011), for effects of one
  feature alone and of two together. With it, what is learnt along one axis holds wherever the
  others are.
- Noise.

The hyperparameters are logarithms: each inverse squared length, and then those that `_PAIRS` to
`NUGGET` index. Variances are relative to the Matérn term's, which has a closed form and is not
searched.

BLAS does the algebra, so results repeat only at a fixed number of its threads.
"""

import copy

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.surrogates.predictor import Posterior

# The normal prior of each kind of hyperparameter, as (mean, deviation, lower bound, upper bound).
# The prior on the lengths moves with the number of features, after Hvarfner, Hellsten and Nardi
# (2024). The others are vague, since an output may be an exact polynomial or have no trend at all,
# and may be exact or noisy.
_LENGTHS = (0.0, 2.0, -14.0, 7.0)
_TREND = (-1.0, 5.0, -10.0, 16.0)
_ADDITIVE = (-1.0, 4.0, -12.0, 14.0)
_REACH = (0.7, 1.0, -1.0, 3.0)
_TRUST = (3.0, 4.0, -10.0, 14.0)
# The logarithm that stands for a term which is left out.
_OFF = -200.0
_NOISE = (-12.0, 6.0, -23.0, 6.0)
# The places of the last hyperparameters: the additive term's two variances and its inverse length,
# the variances of the trends, and that of the noise.
_PAIRS, _SINGLES, _RATE, _LINEAR, _QUADRATIC, NUGGET = range(-6, 0)
_VARIANCES = [_PAIRS, _SINGLES, _LINEAR, _QUADRATIC]
# The least noise, as a share of the other variances, with which Cholesky's method still works.
_JITTER = 1e-12
# The variance of the constant term.
_CONSTANT = 4.0


def priors(features: int, additive: bool = False, sources: int = 0) -> Floats:
    """Each hyperparameter's prior mean and deviation, and its bounds: `(4, hyperparameters)`.

    A process that starts from those which are not `additive` stays without that term. `CoKriging`
    has one for each of its `sources`, after those of the features.
    """
    added = [_ADDITIVE, _ADDITIVE, _REACH] if additive else [(_OFF, 1.0, _OFF, _OFF)] * 3
    table = np.array(
        [*[_LENGTHS] * features, *[_TRUST] * sources, *added, _TREND, _TREND, _NOISE]
    ).T
    table[0, :features] -= np.log(features)
    return table


def is_additive(hyperparameters: Floats) -> bool:
    return bool(hyperparameters[_RATE] > _OFF)


class GaussianProcess:
    """A `Process` that is conditioned on the values `y` at `U`.

    Attributes:
        cost: The negative logarithm of the hyperparameters' posterior, up to a constant.
    """

    def __init__(self, U: Floats, nominal: Mask, y: Floats, hyperparameters: Floats) -> None:
        self._columns, self._nominal = np.array(U.T, order="C"), nominal
        self._centre, self.spread = float(y.mean()), float(y.std()) or 1.0
        self._y = (y - self._centre) / self.spread
        sources = len(hyperparameters) - U.shape[1] + _PAIRS
        self._priors = priors(U.shape[1], is_additive(hyperparameters), sources)
        self._condition(hyperparameters)

    @property
    def size(self) -> float:
        """The standard deviation for which the kernel's value is 1."""
        return float(self.spread * np.sqrt(self._amplitude))

    @property
    def noise(self) -> float:
        """The standard deviation of a value about the smooth function behind it."""
        return float(self.size * np.sqrt(self._scales[NUGGET]))

    def tune(self, iterations: int) -> None:
        """Move the hyperparameters towards their most probable values."""

        def cost_and_gradient(hyperparameters: Floats) -> tuple[float, Floats]:
            self._condition(hyperparameters)
            return self.cost, self._gradient()

        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-4}
        best = minimize(  # type: ignore[call-overload]
            cost_and_gradient,
            self.hyperparameters,
            jac=True,
            method="L-BFGS-B",
            bounds=self._priors[2:].T,
            options=options,
        ).x
        if (best != self.hyperparameters).any():
            self._condition(best)

    def extended(self, U: Floats, y: Floats) -> "GaussianProcess":
        """A copy that is also conditioned on these imputed values.

        They do not change its amplitude.
        """
        longer = copy.copy(self)
        longer._columns = np.ascontiguousarray(np.hstack([self._columns, U.T]))
        longer._y = np.concatenate([self._y, (y - self._centre) / self.spread])
        longer._condition(self.hyperparameters)
        longer._amplitude = self._amplitude
        return longer

    def mean(self, U: Floats) -> Floats:
        mean: Floats = self._centre + self.spread * (self._covariances(U)[0] @ self._weights)
        return mean

    def posterior(self, U: Floats) -> Posterior:
        (mean, variance, whitened), size = self.conditioned(U), self.size

        def draws(rng: np.random.Generator, count: int) -> Floats:
            prior = self._prior(U).T
            covariance = blas.dsyrk(-1.0, whitened, 1.0, prior, trans=1, lower=1, overwrite_c=1)
            # With pivoting, because designs that are nearly the same make it singular.
            factor, order, rank, _ = lapack.dpstrf(covariance, lower=True, overwrite_a=True)
            errors = np.empty((len(U), count // 2))
            errors[order - 1] = np.tril(factor[:, :rank]) @ rng.standard_normal((rank, count // 2))
            return np.asarray(mean[:, None] + size * np.hstack([errors, -errors]))

        return Posterior(mean, size * np.sqrt(variance), draws)

    def conditioned(self, U: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean; the variance, in units of `size` squared; and a matrix `W` for the rest.

        In those units the covariance of two sets of points is their `kernel` less `W1.T @ W2`.
        """
        cross, own = self._covariances(U)
        mean = self._centre + self.spread * (cross @ self._weights)
        whitened = blas.dtrmm(1.0, self._whitening, cross.T, lower=True, overwrite_b=True)
        variance = np.maximum(own - np.einsum("ij,ij->j", whitened, whitened), 1e-16 * own)
        return mean, variance, whitened

    def kernel(self, U: Floats, V: Floats) -> Floats:
        return _covariances(U, np.array(V.T, order="C"), self._nominal, self._scales)[0]

    def residuals(self) -> Floats:
        """The leave-one-out residuals, by Rasmussen and Williams, section 5.4.2."""
        precisions = np.einsum("ij,ij->j", self._whitening, self._whitening)
        return np.asarray(self.spread * self._weights / precisions)

    def _covariances(self, U: Floats) -> tuple[Floats, Floats]:
        return _covariances(U, self._columns, self._nominal, self._scales)

    def _prior(self, U: Floats) -> Floats:
        """The kernel among the points `U`. Only the upper triangle counts."""
        return _gram(np.array(U.T, order="C"), self._nominal, self._scales)[0]

    def _matrix(self) -> Floats:
        """The kernel among the points that it was fitted to. Only the upper triangle counts."""
        matrix, self._terms = _gram(self._columns, self._nominal, self._scales)
        return matrix

    def _traces(self, inverse: Floats, weights: Floats) -> Floats:
        return _traces(inverse, weights, self._terms, self._columns, self._nominal)

    def _condition(self, hyperparameters: Floats) -> None:
        self.hyperparameters, self._scales = hyperparameters.copy(), np.exp(hyperparameters)
        count, noise = len(self._y), self._scales[NUGGET]
        matrix = self._matrix()
        jitter, failed = _JITTER * (_CONSTANT + self._scales[_VARIANCES].sum()), True
        while failed:
            matrix.flat[:: count + 1] += noise + jitter
            factor, failed = lapack.dpotrf(matrix.T, lower=True)
            jitter *= 100
        log_determinant = 2 * np.log(factor.diagonal()).sum()
        self._whitening = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        whitened = self._whitening @ self._y
        self._weights = whitened @ self._whitening
        self._amplitude = max(float(whitened @ whitened) / count, 1e-30)
        fit = count * np.log(self._amplitude * self.spread**2)
        mean, deviation = self._priors[:2]
        surprise = (((hyperparameters - mean) / deviation) ** 2).sum()
        self.cost = float(fit + log_determinant + surprise) / 2

    def _gradient(self) -> Floats:
        inverse = lapack.dlauum(self._whitening, lower=True)[0].T
        weights = self._weights / np.sqrt(self._amplitude)
        traces = self._traces(inverse, weights)
        traces[_VARIANCES] += _JITTER * traces[NUGGET]
        mean, deviation = self._priors[:2]
        gradient: Floats = self._scales * traces / 2 + (self.hyperparameters - mean) / deviation**2
        return gradient


@helper
def _compare(
    point: Floats, columns: Floats, first: int, nominal: Mask, scales: Floats, out: Floats
) -> None:
    """Compare `point` with each of the points from `first` on, into the four rows of `out`.

    They are the squared distance, the inner product, the mean over the features of Wendland's C2
    function, and that mean's derivative by the rate.
    """
    squares, products = out[0, first:], out[1, first:]
    alike, slopes = out[2, first:], out[3, first:]
    out[:, first:], share, rate = 0.0, 1 / len(point), scales[_RATE]
    additive = np.log(rate) > _OFF / 2
    for j in range(len(point)):
        values, value, scale = columns[j, first:], point[j], scales[j]
        if nominal[j]:
            for k in range(len(values)):
                same = 1.0 if values[k] == value else 0.0
                squares[k] += 2 * scale * (1 - same)
                products[k] += share * same
                alike[k] += share * same
        else:
            for k in range(len(values)):
                squares[k] += scale * (values[k] - value) ** 2
                products[k] += share * value * values[k]
            for k in range(len(values) if additive else 0):
                apart = abs(values[k] - value)
                rest = max(1 - rate * apart, 0.0)
                alike[k] += share * rest * rest * rest * (4 - 3 * rest)
                slopes[k] -= 12 * share * rest * rest * (1 - rest) * apart


@helper
def _covariance(square: float, product: float, alike: float, scales: Floats) -> tuple[float, float]:
    """The kernel, and its derivative by the squared distance."""
    distance = np.sqrt(5 * square)
    decay, trend = np.exp(-distance), product + 0.25
    value = _CONSTANT + (1 + distance + distance * distance / 3) * decay
    value += (scales[_LINEAR] + scales[_QUADRATIC] * trend) * trend
    value += (scales[_SINGLES] + scales[_PAIRS] * alike) * alike
    return value, -5 / 6 * (1 + distance) * decay


@kernel("Tuple((f8[:, ::1], f8[:, :, ::1]))(f8[:, ::1], b1[::1], f8[::1])")
def _gram(columns: Floats, nominal: Mask, scales: Floats) -> tuple[Floats, Floats]:
    """The upper triangles of the kernel, and of four terms that its derivatives need.

    They are its derivative by the squared distance, the trend, the additive term's mean, and the
    kernel's derivative by the rate: `(points, 4, points)`.
    """
    count = columns.shape[1]
    matrix, terms = np.zeros((count, count)), np.empty((count, 4, count))
    for i in range(count):
        out = terms[i]
        _compare(columns[:, i].copy(), columns, i, nominal, scales, out)
        for k in range(i, count):
            matrix[i, k], out[0, k] = _covariance(out[0, k], out[1, k], out[2, k], scales)
            out[1, k] += 0.25
            out[3, k] *= scales[_SINGLES] + 2 * scales[_PAIRS] * out[2, k]
    return matrix, terms


@kernel("Tuple((f8[:, ::1], f8[::1]))(f8[:, ::1], f8[:, ::1], b1[::1], f8[::1])")
def _covariances(
    U: Floats, columns: Floats, nominal: Mask, scales: Floats
) -> tuple[Floats, Floats]:
    """The kernel between each of `U` and each known point, and between each of `U` and itself."""
    count = columns.shape[1]
    cross, own, out = np.empty((len(U), count)), np.empty(len(U)), np.empty((4, count))
    for i in range(len(U)):
        _compare(U[i], columns, 0, nominal, scales, out)
        for k in range(count):
            cross[i, k] = _covariance(out[0, k], out[1, k], out[2, k], scales)[0]
        product = 0.0
        for j in range(U.shape[1]):
            product += (1.0 if nominal[j] else U[i, j] ** 2) / U.shape[1]
        own[i] = _covariance(0.0, product, 1.0, scales)[0]
    return cross, own


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, ::1], b1[::1])")
def _traces(
    inverse: Floats, weights: Floats, terms: Floats, columns: Floats, nominal: Mask
) -> Floats:
    """The trace of (inverse - weights weights') times the kernel's derivative, by each scale."""
    features, count = columns.shape
    sums, traces, pull = np.zeros((features, count)), np.zeros(features + 6), np.empty(count)
    for i in range(count):
        traces[NUGGET] += inverse[i, i] - weights[i] ** 2
        for k in range(i, count):
            entry = (inverse[i, k] - weights[i] * weights[k]) * (1 if k == i else 2)
            pull[k] = entry * terms[i, 0, k]
            traces[_LINEAR] += entry * terms[i, 1, k]
            traces[_QUADRATIC] += entry * terms[i, 1, k] ** 2
            traces[_SINGLES] += entry * terms[i, 2, k]
            traces[_PAIRS] += entry * terms[i, 2, k] ** 2
            traces[_RATE] += entry * terms[i, 3, k]
        for j in range(features):
            values, value, total, pulls = columns[j, i:], columns[j, i], sums[j, i:], pull[i:]
            if nominal[j]:
                for k in range(len(values)):
                    total[k] += pulls[k] * (0.0 if values[k] == value else 2.0)
            else:
                for k in range(len(values)):
                    total[k] += pulls[k] * (values[k] - value) ** 2
    for j in range(features):
        traces[j] = sums[j].sum()
    return traces
