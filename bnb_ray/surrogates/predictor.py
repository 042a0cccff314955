"""The interface that every predictor of an output implements."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bnb_ray.arrays import Floats


class Posterior(NamedTuple):
    """What is believed of one output at some points.

    Attributes:
        mean: The expected value at each point.
        deviation: The standard deviation at each point, without the output's noise.
        draws: `draws(rng, count)` gives `(points, count)` joint samples, in antithetic pairs.
    """

    mean: Floats
    deviation: Floats
    draws: Callable[[np.random.Generator, int], Floats]


class Predictor(Protocol):
    """Predicts outputs from inputs `U`, which have the shape `(points, features)`."""

    def mean(self, U: Floats) -> Floats:
        """The expected values: `(points,)`, or `(points, outputs)` if it was fitted to several."""


class Process(Predictor, Protocol):
    """A predictor of one output that also says how sure it is.

    Attributes:
        spread: The standard deviation of the values that it was fitted to, or 1 if they have none.
    """

    spread: float

    def posterior(self, U: Floats) -> Posterior: ...

    def residuals(self) -> Floats:
        """The leave-one-out residuals: each fitted value less its prediction from the others."""
