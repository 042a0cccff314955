"""The surrogates of all of a run's outputs. Each is fitted when it is first needed."""

from functools import cached_property

import numpy as np
from scipy.stats import qmc

from bnb_ray.analysis.evidence import Evidence, Limit
from bnb_ray.analysis.predicting.inputs import Inputs
from bnb_ray.analysis.predicting.output import OutputModel
from bnb_ray.arrays import Floats, Mask
from bnb_ray.surrogates.fitting import Fitter, Model
from bnb_ray.surrogates.threads import one_thread

# A verdict or a report covers at most `MOST_OUTPUTS` outputs, and none if there are over
# `MOST_VARIABLES` variables. Beyond these it would take minutes.
MOST_OUTPUTS, MOST_VARIABLES = 24, 100
# The name of the output that stands for all the limits which are not covered.
OTHERS = "the least margin of the other limits"
# Sobol's indices are estimated from this many pairs of designs. It must be a power of two.
_PAIRS = 256
# The most designs from which a region is learnt, such as that where the model fails.
_MOST_DESIGNS = 400


class Models:
    """The surrogates of a run. `models[name]` is the surrogate of that output."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.inputs = evidence, Inputs(evidence.variables)
        self._fitted: dict[str, OutputModel] = {}
        self._clipped: dict[Limit, Model | None] = {}

    def __getitem__(self, name: str) -> OutputModel:
        if name not in self._fitted:
            self._fitted[name] = OutputModel(self.inputs.features, self._X, self._values(name))
        return self._fitted[name]

    @cached_property
    def _X(self) -> Floats:
        return self.inputs(self.evidence.V[self.evidence.by_nearness])

    @cached_property
    def covered(self) -> list[str]:
        """The outputs that a verdict covers. If there are too many, the slackest limits go."""
        evidence = self.evidence
        if len(evidence.variables) > MOST_VARIABLES:
            return []
        near = evidence.by_nearness[: max(len(evidence.front), 1)]
        room = {}
        for limit in evidence.limits:
            values = evidence.values(limit.name)
            size = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
            least = np.fmin.reduce(limit.margins(values[near]), initial=np.inf)
            room[limit.name] = least / size if size else np.inf
        first = dict.fromkeys([*evidence.objectives, *sorted(room, key=room.__getitem__)])
        chosen = list(first | dict.fromkeys(evidence.outputs))[:MOST_OUTPUTS]
        return [name for name in evidence.outputs if name in chosen]

    @cached_property
    def inequalities(self) -> list[Limit]:
        """The inequalities on the `covered` outputs, and one on `OTHERS` for all the rest."""
        own = [limit for limit in self.evidence.limits if limit.name in self.covered]
        own += [Limit(OTHERS, 0.0, np.inf)] * bool(self._rest)
        return [limit for limit in own if not limit.equality]

    @cached_property
    def _rest(self) -> list[Limit]:
        limits = self.evidence.limits
        return [each for each in limits if each.name not in self.covered and not each.equality]

    def _least_margins(self) -> Floats:
        """Each design's least margin among the limits that are not covered, scaled by range."""
        margins = np.array([each.margins(self.evidence.values(each.name)) for each in self._rest])
        ranges = np.fmax.reduce(margins, axis=1) - np.fmin.reduce(margins, axis=1)
        return np.asarray((margins / np.where(ranges > 0, ranges, 1)[:, None]).min(axis=0))

    def importance(self, name: str) -> Floats:
        """Each variable's share of the total effects on an output (Jansen, 1999), or else NaN."""
        model, count = self[name], len(self.evidence.variables)
        if not model.holds_everywhere:
            return np.full(count, np.nan)
        # Far from the data a prediction can be wild, so it is kept within what was seen.
        values = model.whole.warp.inverse(model.whole.mean(self._pairs)).clip(
            model.true.min(), model.true.max()
        )
        base, *changed = values.reshape(count + 1, _PAIRS)
        effects = ((np.array(changed) - base) ** 2).mean(axis=1)
        return np.asarray(effects / (effects.sum() or np.nan))

    @cached_property
    def _pairs(self) -> Floats:
        """Designs from all over the space, and then the same with each variable drawn anew."""
        variables = self.evidence.variables
        shares = evenly(2 * len(variables), _PAIRS).reshape(_PAIRS, 2, -1)
        first, second = (
            np.column_stack([v.legal(each) for v, each in zip(variables, half.T, strict=True)])
            for half in shares.transpose(1, 0, 2)
        )
        swapped = np.eye(len(variables) + 1, len(variables), -1, dtype=bool)[:, None]
        return self.inputs(np.where(swapped, second, first).reshape(-1, len(variables)))

    def breaking(self, limit: Limit) -> Model | None:
        """The region that breaks this limit, if the output is clipped at it, and otherwise None.

        A clipped output, such as an overlap or a flag, does not say how much room a design has.
        """
        if limit not in self._clipped:
            y, self._clipped[limit] = self._values(limit.name), None
            if limit.clips(y):
                self._clipped[limit] = self._region(limit.margins(y) < 0, np.isfinite(y))
        return self._clipped[limit]

    @cached_property
    def failing(self) -> Model:
        """The region in which the user's model fails."""
        failed = self.evidence.failed[self.evidence.by_nearness]
        return self._region(failed, np.ones(len(failed), dtype=bool))

    @one_thread()
    def _region(self, inside: Mask, told: Mask) -> Model:
        """A surrogate that is 1 at the designs `inside`, and -1 at the others that are `told`."""
        rows = np.flatnonzero(told)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_DESIGNS).astype(np.int64))]
        signs = 2.0 * inside[rows] - 1
        return Fitter(self.inputs.features, {}, noisy=True).fit("", self._X[rows], signs, len(rows))

    def _values(self, name: str) -> Floats:
        """The output's values in the order of `_X`, with NaN for the designs that failed."""
        y = self._least_margins() if name == OTHERS else self.evidence.values(name)
        return np.where(self.evidence.failed, np.nan, y)[self.evidence.by_nearness]


def evenly(dimensions: int, count: int) -> Floats:
    """Scrambled Sobol points with the shape `(count, dimensions)`, the same every time."""
    return np.asarray(qmc.Sobol(dimensions, seed=0).random(count))
