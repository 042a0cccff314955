"""Estimating the room that a design has to spare, when its output is clipped at the limit.

An overlap, a count of faults or a flag is exactly 0 in every design that meets its limit of 0. A
surrogate of such values would give the safest design an even chance of being feasible. They are
censored values, and are imputed after Schmee and Hahn (1979): each becomes its expectation, given
the values outside the limit and given that it lies within.
"""

import numpy as np
from scipy.special import erfcx

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.fitting import FORM_ITERATIONS, TUNING_ROWS
from bnb_ray.surrogates.gaussian_process import GaussianProcess, priors


def is_clipped(y: Floats, least: float, most: float) -> bool:
    """Whether several of the values lie exactly on their one limit, and none lies inside it."""
    excess = _excess(y, least, most)
    one_sided = np.isfinite(least) != np.isfinite(most)
    return bool(one_sided and (excess == 0).sum() > 1 and not (excess < 0).any())


def uncensored(features: Features, X: Floats, y: Floats, least: float, most: float) -> Floats:
    """The values `y` at the designs `X`, with estimates in place of those that are clipped."""
    excess = _excess(y, least, most)
    if not (is_clipped(y, least, most) and (broken := excess > 0).any()):
        return y
    # The largest violations are left out, because they say least about the limit.
    broken &= excess <= np.quantile(excess[broken], 0.75, method="higher")
    rows, on = np.flatnonzero(broken)[-TUNING_ROWS:], excess == 0
    room = _room(features, X[rows], excess[rows], X[on])
    imputed = y.copy()
    imputed[on] = most - room if np.isfinite(most) else least + room
    return imputed


def _room(features: Features, broken: Floats, excess: Floats, X: Floats) -> Floats:
    """How far the designs `X` lie within the limit, which the designs `broken` miss by `excess`."""
    if not np.ptp(excess):
        return np.full(len(X), excess[0])
    start = priors(len(features.nominal))[0]
    process = GaussianProcess(features(broken), features.nominal, excess, start)
    process.tune(FORM_ITERATIONS)
    mean, deviation, _ = process.posterior(features(X))
    error = np.sqrt(np.mean(process.residuals() ** 2))
    deviation = np.hypot(deviation, error)
    # This is the mean of the normal distribution's part below 0.
    within = mean - deviation * np.sqrt(2 / np.pi) / erfcx(mean / deviation / np.sqrt(2))
    # Where the violations cannot be predicted, a clear step between the two kinds serves better.
    return np.asarray(error - within)


def _excess(y: Floats, least: float, most: float) -> Floats:
    given = np.where(np.abs(y) < ABSENT, y, np.nan)
    return np.maximum(least - given, given - most)
