"""A `Problem` for pymoo's algorithms."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem as PymooProblem

from bnb_ray.arrays import Floats, Ints
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.axes import Column
from bnb_ray.problem.encoding.space import ABSENT, ABSENT_EXCESS, INEQUALITY_TOLERANCE
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.lengths import with_cheap_lengths
from bnb_ray.problem.evaluation.outputs import LengthError, Reader
from bnb_ray.problem.pymoo.from_pymoo import EQUALITY_TOLERANCE
from bnb_ray.problem.statement import Statement, entry_names, with_lengths

# Every output of a failed design. Infinity would turn pymoo's crowding distances into NaN; this
# is beyond any physical value and can still be squared.
FAILED = 1e100


def to_pymoo(problem: Statement) -> Any:
    """A vectorised pymoo problem on `xl` and `xu`, with one column of `X` per variable or entry.

    Discrete columns are rounded before the model sees them. Choices and catalogue rows are
    positions from 0, a grid counts steps, and a `log` real is its logarithm. The result's
    `designs(X)` gives them in the user's terms.

    `F` has the minimised objectives, and then the maximised ones negated. `G` has the lower limits
    and then the upper ones, each relative to its limit. `H` is scaled so that pymoo's tolerance is
    the problem's. An array is represented by its worst entry, since pymoo must know the number of
    constraints beforehand.

    Every output of a failed design is 1e100, so it is infeasible, or dominated where there are no
    constraints. No constraint is added for failure, because MOEA/D and others refuse constrained
    problems.
    """
    if problem.model is None:
        raise InputError("to_pymoo: the problem has no model for pymoo to call: give it one")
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
        self.evaluator = Evaluator(with_cheap_lengths(problem), strict=True)
        space = Evaluator(problem).space
        self._names = list(problem.constraints)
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
        batch = self._evaluated(self._legal(X))
        rows, failures, space = batch.rows, batch.failures, self.evaluator.space
        out["F"] = np.where(space.F(rows) == ABSENT, FAILED, space.F(rows))
        if len(self.bounded):
            out["G"] = self._worst(rows, self.bounded, self._limits, self._sizes, np.positive)
        if len(self.equal):
            out["H"] = self._worst(rows, self.equal, self._targets, self._slack, np.abs)
        for key in ("F", "G", "H"):
            if failures and out.get(key) is not None:
                out[key][list(failures)] = FAILED

    def designs(self, X: Any) -> dict[str, Column]:
        """The designs that the model sees for pymoo's `X`, as columns by name."""
        return self.evaluator.encoding.design_columns(self._legal(X))

    def _evaluated(self, X: Floats) -> Evaluated:
        batch = (old := self.evaluator)(X)
        if not old.lengths:
            return batch
        # Some outputs have turned out to be arrays, so the batch is projected again.
        assert batch.details is not None
        new = self.evaluator = Evaluator(with_lengths(old.problem, old.lengths), strict=True)
        reader, shown = Reader(new.problem, strict=True), old.encoding.output_columns(batch.rows)
        failures = {at: each for at, each in batch.failures.items() if each.error != UNSIZED}
        outputs = np.full((reader.width, len(X)), np.nan)
        for name, place in reader.places:
            values = np.column_stack(
                [shown[c] for c in entry_names(name, old.problem._lengths.get(name))]
            )
            returned = dict(enumerate(np.where(np.abs(values) < ABSENT, values, np.nan)))
            extras = zip(*batch.details.extras.get(name, ((), ())), strict=True)
            returned |= {index: value for index, value in extras if index not in failures}
            for index, value in returned.items():
                if (
                    np.size(value) != (length := place.stop - place.start)
                    and not np.isnan(value).all()
                ):
                    raise LengthError.of(name, length, np.size(value))
                outputs[place, index] = value
        return new.rows(X, outputs, failures)

    def _worst(
        self, rows: Floats, which: Ints, ends: Floats, sizes: Floats, size_of: Any
    ) -> Floats:
        """For each of the constraints `which`, the scaled excess that has the largest `size_of`."""
        C, owners = self.evaluator.space.C(rows), list(self.evaluator.encoding.constraints.values())
        if len(owners) == len(self._names):
            return np.where(C[:, which] == ABSENT, ABSENT_EXCESS, (C[:, which] - ends) / sizes)
        worst = []
        for index, end, size in zip(which, ends, sizes, strict=True):
            entries = C[:, np.array(owners) == self._names[index]]
            excess = np.where(entries == ABSENT, ABSENT_EXCESS, (entries - end) / size)
            worst.append(excess[np.arange(len(C)), size_of(excess).argmax(axis=1)])
        return np.column_stack(worst)

    def _legal(self, X: Any) -> Floats:
        return self.evaluator.space.legal(np.atleast_2d(np.asarray(X, dtype=float)))
