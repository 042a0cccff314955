"""Which variables sit on a bound, where a wider range might give a better front."""

from collections.abc import Iterator

import numpy as np

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.finding import Finding, share_of_front
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.variables import numbers_of
from bnb_ray.arrays import Floats

# A real sits on a bound if it is within this share of its range from it.
_ON_BOUND = 0.005
# The ends of a front often lie on bounds, and a whole number has few values to take. So a variable
# is named only if this share of the front sits on its bound.
_REAL_SHARE, _DISCRETE_SHARE = 0.3, 0.75
# A bound matters if moving away from it by `_STEP` of the variable's range costs `_COST` of the
# front's range.
_STEP, _COST = 0.1, 1e-3
_DESIGNS = 20


def on_bounds(models: Models, commands: Commands) -> Iterator[Finding]:
    evidence = models.evidence
    V = numbers_of(evidence.variables, evidence.front)
    for place, variable in enumerate(evidence.variables if len(V) else ()):
        if not (variable.numeric and variable.ordered and variable.count > 2):
            continue
        shares = variable.shares(V[:, place])
        for side, word, bound in ((0, "lower", variable.lower), (1, "upper", variable.upper)):
            on = np.abs(shares - side) <= (_ON_BOUND if variable.continuous else 1e-9)
            enough = on.mean() >= (_REAL_SHARE if variable.continuous else _DISCRETE_SHARE)
            if not enough or on.sum() < min(2, len(V)):
                continue
            if _matters(models, V[on][:: on.sum() // _DESIGNS + 1], place, abs(side - _STEP)):
                message = (
                    f"{variable.name} sits on its {word} bound, "
                    f"{evidence.amount(variable.name, bound, 12)}, in "
                    f"{share_of_front(int(on.sum()), len(V))}. A better design may lie beyond it."
                )
                step = "If the bound can move, widen it in your problem, and go on:"
                yield Finding("bound", variable.name, message, step, commands.going_on("wider"))


def _matters(models: Models, V: Floats, place: int, share: float) -> bool:
    """Whether most of these designs get worse with the variable at that share of its range.

    A variable that has no effect can end up on a bound too. If the surrogates cannot tell, the
    bound is taken to matter.
    """
    evidence, moved = models.evidence, V.copy()
    if not all(name in models.covered and models[name].predictable for name in evidence.objectives):
        return True
    moved[:, place] = evidence.variables[place].between(np.array(share))
    before, after = models.inputs(V), models.inputs(moved)

    def predicted(name: str) -> list[Floats]:
        return [models[name].interval(X)[0] for X in (before, after)]

    suffer = np.zeros(len(V), dtype=bool)
    for name, sign, scale in zip(evidence.objectives, evidence.signs, evidence.scale, strict=True):
        old, new = predicted(name)
        suffer |= sign * (new - old) > _COST * scale
    for limit in (each for each in evidence.limits if each.name in models.covered):
        if (model := models[limit.name]).predictable:
            old, new = map(limit.margins, predicted(limit.name))
            suffer |= new < np.minimum(old, 0) - _COST * model.true.std()
    return bool(suffer.mean() >= 0.5)
