"""A `Problem` for pymoo's algorithms."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem as PymooProblem

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding import Column
from bnb_ray.problem.evaluation import Evaluator
from bnb_ray.problem.pymoo.from_pymoo import EQUALITY_TOLERANCE
from bnb_ray.problem.space import ABSENT, ABSENT_EXCESS, INEQUALITY_TOLERANCE
from bnb_ray.problem.statement import Statement

# Every output of a failed design. Infinity would turn pymoo's crowding distances into NaN; this
# is beyond any physical value and can still be squared.
FAILED = 1e100


def to_pymoo(problem: Statement) -> Any:
    """A vectorised pymoo problem on `xl` and `xu`, with one column of `X` per variable.

    Discrete columns are rounded before the model sees them; choices and catalogue rows are
    positions from 0, and the result's `designs(X)` gives them in the user's terms. `F` has the
    minimised objectives, then the maximised ones negated. `G` has the lower bounds, then the upper
    ones, each relative to its bound. `H` is scaled so that pymoo's tolerance is the problem's.

    Every output of a failed design is 1e100: it is infeasible, or dominated where there are no
    constraints. None is added for it, because MOEA/D and others refuse constrained problems.
    """
    outputs = _Outputs(problem)
    space = outputs.evaluator.space
    converted = PymooProblem(
        n_var=space.variables,
        n_obj=space.objectives,
        n_ieq_constr=len(outputs.bounded),
        n_eq_constr=len(outputs.equal),
        xl=space.lower,
        xu=space.upper,
        vtype=float,
    )
    converted._evaluate = outputs.evaluate
    converted.designs = outputs.designs
    return converted


class _Outputs:
    """Turns evaluated rows into pymoo's `F`, `G` and `H`."""

    def __init__(self, problem: Statement) -> None:
        self.evaluator = Evaluator(problem, strict=True)
        space = self.evaluator.space
        least, most = space.limits
        below = np.flatnonzero(np.isfinite(least) & ~space.equalities)
        above = np.flatnonzero(np.isfinite(most) & ~space.equalities)
        self.bounded = np.concatenate([below, above])
        self._limits = np.concatenate([least[below], most[above]])
        sizes = np.abs(
            np.concatenate([space.constraint_lower[below], space.constraint_upper[above]])
        )
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._sizes[: len(below)] *= -1

        self.equal = np.flatnonzero(space.equalities)
        self._targets = space.constraint_lower[self.equal]
        tolerance = max(space.equality_tolerance, INEQUALITY_TOLERANCE)
        self._slack = tolerance / EQUALITY_TOLERANCE * np.maximum(1, np.abs(self._targets))

    def evaluate(self, X: Any, out: dict[str, Floats], *_: object, **__: object) -> None:
        space = self.evaluator.space
        rows, failures = self.evaluator(self._legal(X))
        C = space.C(rows)
        absent = C == ABSENT
        out["F"] = np.where(space.F(rows) == ABSENT, FAILED, space.F(rows))
        if len(self.bounded):
            out["G"] = (C[:, self.bounded] - self._limits) / self._sizes
            out["G"][absent[:, self.bounded]] = ABSENT_EXCESS
        if len(self.equal):
            out["H"] = (C[:, self.equal] - self._targets) / self._slack
            out["H"][absent[:, self.equal]] = ABSENT_EXCESS
        for key in ("F", "G", "H"):
            if failures and out.get(key) is not None:
                out[key][list(failures)] = FAILED

    def designs(self, X: Any) -> dict[str, Column]:
        """The designs that the model sees for pymoo's `X`, as columns by name."""
        return self.evaluator.encoding.design_columns(self._legal(X))

    def _legal(self, X: Any) -> Floats:
        return self.evaluator.space.legal(np.atleast_2d(np.asarray(X, dtype=float)))
