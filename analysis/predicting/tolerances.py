"""How many builds of a design meet the limits, when its variables scatter within tolerances."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from bnb_ray.analysis.evidence import Evidence, Limit
from bnb_ray.analysis.predicting.fit import Belief, Fit, Guess
from bnb_ray.analysis.predicting.models import Models, evenly
from bnb_ray.analysis.text import number
from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError, unknown
from bnb_ray.surrogates.fitting import Model

# The number of builds of each design, a power of two. The first `_SCREENING` of them show whether a
# limit is too far away to matter.
BUILDS, _SCREENING = 128, 16
# The likely range of a rate assumes that the surrogate errs by at most this many standard
# deviations, which holds 80% of the time.
_LEANINGS = (0.0, -1.28, 1.28)
# If an output that cannot be predicted may fail this share of the builds, the rate is unknown.
_MATTERS = 0.01
# This many designs are built at a time, which bounds the memory.
_DESIGNS = 256


@dataclass(frozen=True)
class Tolerances:
    """How far each variable scatters to either side: by its `sizes` plus its `shares`."""

    sizes: Floats
    shares: Floats
    text: str

    @staticmethod
    def of(evidence: Evidence, given: Any) -> "Tolerances":
        """Read a mapping of tolerances by variable. A vector's name stands for all its entries."""
        if not isinstance(given, Mapping):
            raise InputError(
                f"tolerances is {given!r:.60}: give them by variable, like {{'t': 0.1, 'R': '5%'}}"
            )
        variables = evidence.variables
        sizes, shares, texts = np.zeros(len(variables)), np.zeros(len(variables)), []
        # An entry's own tolerance goes last, and so takes the place of its vector's.
        own = {variable.name for variable in variables}
        for name in sorted(given, key=lambda each: each in own):
            places = [k for k, v in enumerate(variables) if name in (v.name, v.stated.get("of"))]
            if not places:
                raise InputError(f"tolerances: {unknown('variable', str(name), sorted(own))}")
            if not variables[places[0]].numeric:
                raise InputError(
                    f"tolerances: the values of {name!r} are not numbers, so they cannot scatter. "
                    "Leave it out, or make the property that scatters a variable of its own"
                )
            amount, relative = parsed(name, given[name])
            sizes[places], shares[places] = amount * (not relative), amount / 100 * relative
            texts.append(f"{name} ±{number(amount, 6)}{'%' * relative}")
        return Tolerances(sizes, shares, ", ".join(texts))

    def builds(self, V: Floats) -> Floats:
        """Builds that are uniform within the tolerances, as `(designs, BUILDS, variables)`."""
        offsets = np.zeros((BUILDS, V.shape[1]))
        scattering = np.flatnonzero(self.sizes + self.shares)
        offsets[:, scattering] = (
            2 * evenly(max(len(scattering), 1), BUILDS)[:, : len(scattering)] - 1
        )
        return np.asarray(V[:, None] + offsets * (self.sizes + self.shares * np.abs(V))[:, None])


def parsed(name: str, given: Any) -> tuple[float, bool]:
    """A tolerance's number, and whether that is a percentage."""
    text = str(given).strip()
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not (isinstance(given, str | numbers.Real) and 0 <= amount < math.inf):
        raise InputError(
            f"the tolerance of {name!r} is {given!r:.60}: give how far it may lie to either side, "
            "as a number like 0.1 or a percentage like 5%"
        )
    return amount, text.endswith("%")


class PassRates(NamedTuple):
    """The pass rates of some designs.

    Attributes:
        rates: The expected share of builds that meet all limits, or NaN if it cannot be known.
        least: That share if the surrogates err against the design.
        most: That share if they err in its favour.
        broken: For each limit, the share of builds that break it.
        unknown: The outputs that cannot be predicted, and so leave some rates unknown.
    """

    rates: Floats
    least: Floats
    most: Floats
    broken: dict[str, Floats]
    unknown: list[str]


def pass_rates(models: Models, V: Floats, tolerances: Tolerances, may_fail: bool) -> PassRates:
    """The pass rates of the designs `V`. Equalities are left out, since no build meets one.

    With `may_fail`, a build does not pass if the user's model is likely to fail on it.
    """
    limits = models.inequalities
    rates, broken = np.empty((3, len(V))), {limit.name: np.zeros(len(V)) for limit in limits}
    for first in range(0, len(V), _DESIGNS):
        rows = slice(first, first + _DESIGNS)
        builds = tolerances.builds(V[rows])
        X = models.inputs(builds.reshape(-1, V.shape[1])).reshape(len(builds), BUILDS, -1)
        passing = np.ones((3, len(X), BUILDS))
        for limit in limits:
            chances = np.empty_like(passing)
            if region := models.breaking(limit):
                chances[:] = _outside(region, X)
            else:
                for fit, own in models[limit.name].shared_out(models.inputs(V[rows])):
                    chances[:, own] = _chances(fit, limit, X[own])
            broken[limit.name][rows] = 1 - chances[0].mean(axis=1)
            passing *= chances
        if may_fail:
            passing *= _outside(models.failing, X)
        rates[:, rows] = passing.mean(axis=2)
    unknowns = []
    for limit in (each for each in limits if not models[each.name].predictable):
        seen = limit.margins(models[limit.name].true)
        doubtful = ~(broken[limit.name] < _MATTERS) | (seen < 0).any()
        rates[:, doubtful] = np.nan
        unknowns += [limit.name] * bool(doubtful.any())
    expected, least, most = rates
    return PassRates(
        expected, np.minimum(least, expected), np.maximum(most, expected), broken, unknowns
    )


def _outside(region: Model, X: Floats) -> Floats:
    """Each build's chance of lying outside the `region`: as expected, at worst and at best."""
    means, deviations = np.stack([region.posterior(builds)[:2] for builds in X], axis=1)
    signs = means - np.multiply.outer(_LEANINGS, deviations)
    return np.asarray((1 - signs.clip(-1, 1)) / 2)


def _chances(fit: Fit | Guess, limit: Limit, X: Floats) -> Floats:
    """Each build's chance of meeting the limit: as expected, at worst and at best."""
    chances = np.ones((3, *X.shape[:2]))
    lower, upper = fit.warp(np.array([limit.lower, limit.upper]))
    warped = Limit(limit.name, lower, upper)

    def believed(builds: Floats) -> Belief:
        mean, doubt, noise = fit.belief(builds.reshape(-1, X.shape[2]))
        return Belief(mean.reshape(builds.shape[:2]), doubt.reshape(builds.shape[:2]), noise)

    some = believed(X[:, :_SCREENING])
    reach = np.ptp(some.mean, axis=1) + 4 * some.deviation.max(axis=1)
    if not (near := ~(warped.margins(some.mean).min(axis=1) > reach)).any():
        return chances
    belief = believed(X[near])
    for k, leaning in enumerate(_LEANINGS):
        scatter = belief.noise if leaning else belief.deviation
        below, above = (
            ndtr(_ratio(room + leaning * belief.doubt, scatter))
            for room in (upper - belief.mean, belief.mean - lower)
        )
        chances[k, near] = np.maximum(below + above - 1, 0)
    return chances


def _ratio(room: Floats, scatter: Floats | float) -> Floats:
    """`room` over `scatter`. Without scatter, a value exactly on its limit meets it."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((room == 0) & (scatter == 0), np.inf, room / scatter)
