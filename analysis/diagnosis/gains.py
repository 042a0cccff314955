"""What a design would gain from a wider limit, by a local search on the surrogates."""

import functools

import numpy as np
from scipy.optimize import minimize

from bnb_ray.analysis.evidence import Limit
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.arrays import Floats

# Each variable may move by this share of its range. Farther away, the surrogates are not trusted.
_REACH = 0.2
_STEP, _ITERATIONS = 1e-4, 15
# A limit counts as met within this share of its output's standard deviation.
_SLACK = 2e-3


class Neighbourhood:
    """The designs near the design `V` that differ from it only in ordered numbers.

    Those are taken as reals. So for whole or listed numbers, a gain is what finer steps would give.
    """

    def __init__(self, models: Models, V: Floats) -> None:
        self._models, self._V, evidence = models, V, models.evidence
        self._free = [
            (place, variable)
            for place, variable in enumerate(evidence.variables)
            if variable.numeric
            and variable.ordered
            and variable.count > 2
            and np.isfinite(V[place])
        ]
        self._names = [name for name in models.covered if models[name].predictable]
        self._start = np.array([v.shares(V[place : place + 1])[0] for place, v in self._free])
        self._fits = [models[name].near for name in self._names]
        fitted = (
            fit.warp(models[n].true[: len(fit.left_out)])
            for n, fit in zip(self._names, self._fits, strict=True)
        )
        self._sizes = np.array([values.std() or 1.0 for values in fitted])
        self._at = functools.cache(self._values_and_slopes)

    def gain(self, objective: str, wider: Limit) -> float:
        """How much the `wider` limit improves the objective, with no other worse; or else NaN."""
        evidence = self._models.evidence
        if not self._free or not {*evidence.objectives, wider.name} <= set(self._names):
            return np.nan
        changed = [wider if limit.name == wider.name else limit for limit in evidence.limits]
        return self._best(objective, evidence.limits) - self._best(objective, changed)

    def _best(self, objective: str, limits: list[Limit]) -> float:
        """The objective's best value within the `limits`, negated if it is maximised."""
        evidence, here = self._models.evidence, self._at(self._start.tobytes())[0]
        signs = dict(zip(evidence.objectives, evidence.signs, strict=True))
        # Each row says that an output, times a sign, must not exceed a number.
        rows = [
            (k, signs[n], signs[n] * here[k])
            for k, n in enumerate(self._names)
            if n in signs and n != objective
        ]
        for limit in (each for each in limits if each.name in self._names):
            k = self._names.index(limit.name)
            ends = self._fits[k].warp(np.array([limit.lower, limit.upper])) / self._sizes[k]
            # The design itself is feasible, whatever its surrogate says.
            rows += [
                (k, s, max(s * end, s * here[k]))
                for s, end in zip((-1, 1), ends, strict=True)
                if np.isfinite(end)
            ]
        table = np.reshape(rows, (-1, 3))
        which, sides, ends = table[:, 0].astype(np.int64), table[:, 1], table[:, 2] + _SLACK / 2
        own, sign = self._names.index(objective), signs[objective]
        found = minimize(  # type: ignore[call-overload]
            lambda u: tuple(sign * each[own] for each in self._at(u.tobytes())),
            self._start,
            jac=True,
            method="SLSQP",
            bounds=np.clip(self._start[:, None] + [-_REACH, _REACH], 0, 1),
            constraints={
                "type": "ineq",
                "fun": lambda u: ends - sides * self._at(u.tobytes())[0][which],
                "jac": lambda u: -sides[:, None] * self._at(u.tobytes())[1][which],
            },
            options={"maxiter": _ITERATIONS, "ftol": 1e-4},
        )
        values = self._at(found.x.tobytes())[0]
        if (sides * values[which] > ends + _SLACK).any():
            return np.nan
        warped = values[own : own + 1] * self._sizes[own]
        return float(sign * self._fits[own].warp.inverse(warped)[0])

    def _values_and_slopes(self, point: bytes) -> tuple[Floats, Floats]:
        """The scaled, warped outputs, and their derivatives by the variables' shares."""
        count = len(self._free)
        shares = np.frombuffer(point) + _STEP * np.eye(count + 1, count, -1)
        V = np.tile(self._V, (count + 1, 1))
        for (place, variable), column in zip(self._free, shares.T, strict=True):
            V[:, place] = variable.between(column)
        X = self._models.inputs(V)
        values = np.array([fit.mean(X) for fit in self._fits]) / self._sizes[:, None]
        return values[:, 0], (values[:, 1:] - values[:, :1]) / _STEP
