"""Co-kriging: a model of the true output, helped by sources that are only roughly right.

As in Kennedy and O'Hagan (2000), the output is a multiple of each source plus a discrepancy, and
each of those is a Gaussian process. A source is fitted first, to its own rows. Its multiple has a
normal prior, so the source adds its second moments to the discrepancy's kernel, times a variance.
That variance is the trust in the source. It is tuned with the other hyperparameters, and falls to
nothing if the source does not explain the true values.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.surrogates.gaussian_process import GaussianProcess
from bnb_ray.surrogates.warps import Warp

# The noise that is added to a source, as a share of its variance, since its covariances are
# differences of large numbers.
_ROUNDING = 1e-10


class _Moments(NamedTuple):
    """A source at some designs, in units of its spread.

    Attributes:
        sizes: For each design, the standard deviation for which the source's kernel is 1.
        U, whitened: The source's own inputs, and their `W` in `GaussianProcess.conditioned`.
    """

    mean: Floats
    variance: Floats
    sizes: Floats
    U: Floats
    whitened: Floats


class Source(NamedTuple):
    """A source's surrogate of one output, with the fields of a `Model`, and its values `y`."""

    name: str
    inputs: Callable[[Floats], Floats]
    warp: Warp
    process: GaussianProcess
    y: Floats


class _Term:
    """A source under the true output's `kind` of warp, centred on the designs `X`.

    Attributes:
        first: Its moments at those designs.
    """

    def __init__(self, source: Source, kind: int, X: Floats) -> None:
        self.source, self._warp = source, Warp.fitted(kind, source.y)
        self._spread, self._centre = float(self._warp(source.y).std()) or 1.0, 0.0
        moments = self.at(X)
        self._centre = float(moments.mean.mean())
        self.first = moments._replace(mean=moments.mean - self._centre)

    def at(self, X: Floats) -> _Moments:
        source, warp = self.source, self._warp
        mean, variance, whitened = source.process.conditioned(U := source.inputs(X))
        sizes = np.full(len(X), source.process.size / self._spread)
        if warp != source.warp:
            values = source.warp.inverse(mean)
            if warp.side:
                # A prediction may lie beyond the start of this logarithm.
                least = np.abs(source.y - warp.shift).min() / 2
                values = warp.shift + warp.side * (warp.side * (values - warp.shift)).clip(least)
            with np.errstate(divide="ignore"):
                sizes *= warp.slopes(values) / source.warp.slopes(values)
            mean = warp(values)
        return _Moments(mean / self._spread - self._centre, variance * sizes**2, sizes, U, whitened)

    def between(self, a: _Moments, b: _Moments) -> Floats:
        """The expected product of the source's values at each of `a` and each of `b`."""
        covariance = self.source.process.kernel(a.U, b.U) - a.whitened.T @ b.whitened
        return np.outer(a.mean, b.mean) + np.outer(a.sizes, b.sizes) * covariance


class CoKriging(GaussianProcess):
    """A Gaussian process that draws on `sources`.

    Its inputs are the features of the discrepancy, followed by the designs themselves. The values
    `y` must already be transformed by that `kind` of warp.
    """

    def __init__(
        self,
        U: Floats,
        nominal: Mask,
        y: Floats,
        hyperparameters: Floats,
        sources: Sequence[Source],
        kind: int,
    ) -> None:
        self._first = len(nominal)
        features, X = self._split(U)
        self._sources = [_Term(source, kind, X) for source in sources]
        self._know(X, [term.first for term in self._sources])
        super().__init__(features, nominal, y, hyperparameters)

    def extended(self, U: Floats, y: Floats) -> GaussianProcess:
        (features, X), longer = self._split(U), copy.copy(self)
        X = np.concatenate([self._X, X])
        longer._know(X, [term.at(X) for term in self._sources])
        return GaussianProcess.extended(longer, features, y)

    def doubt_from(self, name: str, U: Floats) -> Floats:
        """The variance at each point that is due to the uncertainty of that source.

        It is zero for a source that falls where the true output rises, which is a sign of a fault.
        """
        for trust, term, known in zip(self._trusts, self._sources, self._known, strict=True):
            if term.source.name == name and known.mean @ self._weights > 0:
                return np.asarray(self.size**2 * trust * term.at(self._split(U)[1]).variance)
        return np.zeros(len(U))

    @property
    def _trusts(self) -> Floats:
        return self._scales[self._first :][: len(self._sources)]

    def _split(self, U: Floats) -> tuple[Floats, Floats]:
        return U[:, : self._first].copy(), U[:, self._first :]

    def _know(self, X: Floats, known: list[_Moments]) -> None:
        self._X, self._known = X, known
        pairs = zip(self._sources, self._known, strict=True)
        self._products = np.array([term.between(at, at) for term, at in pairs])
        self._products += _ROUNDING * np.eye(len(X))

    def _covariances(self, U: Floats) -> tuple[Floats, Floats]:
        features, X = self._split(U)
        cross, own = super()._covariances(features)
        for trust, term, known in zip(self._trusts, self._sources, self._known, strict=True):
            cross += trust * term.between(at := term.at(X), known)
            own += trust * (at.mean**2 + at.variance)
        return cross, own

    def _prior(self, U: Floats) -> Floats:
        features, X = self._split(U)
        prior = super()._prior(features)
        for trust, term in zip(self._trusts, self._sources, strict=True):
            prior += trust * term.between(at := term.at(X), at)
        return prior

    def _matrix(self) -> Floats:
        return np.asarray(super()._matrix() + np.tensordot(self._trusts, self._products, 1))

    def _traces(self, inverse: Floats, weights: Floats) -> Floats:
        whole = np.triu(inverse) + np.triu(inverse, 1).T - np.outer(weights, weights)
        own = np.tensordot(self._products, whole, 2)
        return np.insert(super()._traces(inverse, weights), self._first, own)
