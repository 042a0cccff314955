"""One Gaussian process, with deviations that cross-validation has calibrated."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bnb_ray.arrays import Floats
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.fitting import Fitter
from bnb_ray.surrogates.gaussian_process import GaussianProcess
from bnb_ray.surrogates.threads import one_thread
from bnb_ray.surrogates.warps import Warp

# This many standard deviations on either side hold 95% of a normal distribution.
Z95 = 1.96
_FOLDS = 10
# Deviations are scaled until intervals that should hold this share of the designs do so. For a
# greater share, the scale would rest on one or two designs.
_CALIBRATED = 0.9
# Right beside an evaluated design a Gaussian process is too sure, which cross-validation cannot
# see. So its deviation never falls below this share of the usual one for a design that is left out.
_LEAST_DOUBT = 0.35
# Larger values are cut off here, so that their squares do not overflow.
LARGEST = 1e120
# Predictions are made for this many designs at a time, which bounds the memory.
_CHUNK = 4096


class Belief(NamedTuple):
    """A prediction of the warped output: its `mean`, that mean's `doubt`, and the `noise`.

    The last two are standard deviations.
    """

    mean: Floats
    doubt: Floats
    noise: float

    @property
    def deviation(self) -> Floats:
        """The standard deviation of a new evaluation about the mean."""
        return np.hypot(self.doubt, self.noise)


class Guess:
    """Stands in for a `Fit` if the values are too few or all equal. It predicts their mean."""

    warp = Warp()

    def __init__(self, y: Floats, is_known: bool) -> None:
        """`is_known` says that there are enough equal values to be sure that it is constant."""
        self._mean = float(y.mean()) if len(y) else np.nan
        self._doubt = 0.0 if is_known else float(y.std()) if len(y) and np.ptp(y) else np.nan
        self.left_out = np.full(len(y), np.nan)

    def mean(self, X: Floats) -> Floats:
        return np.full(len(X), self._mean)

    def belief(self, X: Floats) -> Belief:
        return Belief(self.mean(X), np.full(len(X), self._doubt), 0.0)


class Fit:
    """A Gaussian process of the values `y` at `X`, calibrated on the first `near` of them.

    Attributes:
        left_out: The prediction of each value, when its design and a tenth of the others are left
            out.
    """

    @one_thread()
    def __init__(self, features: Features, X: Floats, y: Floats, near: int) -> None:
        fitter = Fitter(features, {}, noisy=True)
        # The second fit goes on from the first, as those of a search do.
        for _ in range(2):
            self._model = fitter.fit("", X, y, len(y))
        # Repeats of a design share a fold. Otherwise each would reveal the value of the others.
        designs = np.unique(X, axis=0, return_inverse=True)[1].ravel()
        folds = np.random.default_rng(0).permutation(designs.max() + 1)[designs] % _FOLDS
        means, deviations = fitter.cross_validated("", X, y, folds)
        self.warp = self._model.warp
        self.left_out = self.warp.inverse(means).clip(-LARGEST, LARGEST)
        self._least = _LEAST_DOUBT * float(np.median(deviations[:near]))
        misses = np.abs(self.warp(y) - means)[:near] / np.hypot(deviations[:near], self._least)
        self._widening = float(np.quantile(misses, _CALIBRATED) / ndtri((1 + _CALIBRATED) / 2))

    @one_thread()
    def mean(self, X: Floats) -> Floats:
        """The predicted mean of the warped output. This is quicker than `belief`."""
        inputs, _, process = self._model
        return np.concatenate([process.mean(inputs(part)) for part in _chunks(X)])

    @one_thread()
    def belief(self, X: Floats) -> Belief:
        process = self._model.process
        assert isinstance(process, GaussianProcess)
        mean, doubt = np.hstack([self._model.posterior(part)[:2] for part in _chunks(X)])
        doubt = np.hypot(doubt, self._least)
        return Belief(mean, self._widening * doubt, self._widening * process.noise)


def interval(fit: Fit | Guess, X: Floats) -> Floats:
    """The output's predicted value, and the ends of its 95% interval: `(3, designs)`."""
    belief = fit.belief(X)
    reach = Z95 * belief.deviation
    return fit.warp.inverse(np.array([belief.mean, belief.mean - reach, belief.mean + reach]))


def _chunks(X: Floats) -> list[Floats]:
    return np.array_split(X, len(X) // _CHUNK + 1)
