"""The current point of a descent: its row, its conditions and their slopes.

`kernels.py` explains what conditions and pieces are.
"""

import functools
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.sqp import kernels
from bnb_ray.numerics.steps import Steps
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, is_void

# Relative finite-difference steps. The first suits a model exact to rounding error; the others, one
# that prints few digits, iterates to a tolerance, or is noisy.
DIFFERENCE_STEPS = (1e-7, 1e-4, 1e-2)
# An equality is a band of this share of its tolerance, which leaves the rest for interpolation.
_EQUALITY_BAND = 1e-3
# With no curvature known, the first step is this share of the range.
_FIRST_STEP = 0.3
# Slopes by one step are trusted if they are within this share of those by the next larger one.
_AGREEMENT = 0.1
# A design is *skipped* if the model found it infeasible and did not run its simulation. Successive
# tries to move it inside the constraints overshoot by these shares of its violation.
_OVERSHOOTS = (0.1, 0.3, 1.0, 3.0)


class Goal(NamedTuple):
    """Minimise the largest entry of `weights @ (F - origin)`, to within `tolerance`."""

    weights: Floats
    origin: Floats
    tolerance: float
    iterations: int


class Subspace:
    """What the descents of one solve have in common. They move only the reals, in `columns`.

    Attributes:
        precision: The position in DIFFERENCE_STEPS of the step to use.
        descents: How many feasible descents did not converge, how many did, and how many met kinks.
    """

    def __init__(self, space: Space, precision: int) -> None:
        self.space, self.columns, self.precision = space, space.reals, precision
        self.descents = [0, 0, 0]
        self.spans = (space.upper - space.lower)[space.reals]
        self.box = (space.reals, space.lower, space.upper)
        self.constraints, self.inequalities = _one_sided(space)


@functools.lru_cache(maxsize=1)
def _one_sided(space: Space) -> tuple[tuple[Ints, Floats, Floats], Mask]:
    """The one-sided limits' columns, signs and values, and which are inequalities."""
    band = (space.limits[1] - space.limits[0]) / 2 * _EQUALITY_BAND
    band = np.where(space.equalities, band, 0)
    bounds = np.concatenate([space.constraint_lower - band, space.constraint_upper + band])
    finite = np.isfinite(bounds)
    outputs = space.variables + space.objectives + np.arange(len(band))
    signs = np.repeat([-1.0, 1.0], len(band))
    inequalities = ~np.tile(space.equalities, 2)[finite]
    return (np.tile(outputs, 2)[finite], signs[finite], bounds[finite]), inequalities


class Iterate:
    """A point of a descent, and the best row so far.

    `values` are the conditions at `row`. `jacobian`, `norms` and `multipliers` may have been
    measured at an earlier point.
    """

    def __init__(self, subspace: Subspace, row: Floats, goal: Goal) -> None:
        self.subspace, self.goal, self.pieces = subspace, goal, len(goal.weights)
        self._terms = (subspace.space.variables, goal.weights, goal.origin, *subspace.constraints)
        self.best = self.row = row
        self.best_values = self.values = self.conditions(row[None])[0]
        self.jacobian = np.zeros((len(self.values), len(subspace.columns)))
        self.norms = self.multipliers = np.zeros(len(self.values))
        self.penalty = 0.0

    def conditions(self, rows: Floats) -> Floats:
        return kernels.conditions_of(rows, *self._terms)

    def merit(self, values: Floats) -> float:
        """The largest piece, plus a price on the distance from the constraints."""
        return kernels.merit_of(values, self.norms, self.pieces, self.penalty)

    def stiffness(self) -> float:
        """The curvature to assume when none is known."""
        return float(max(min(self.norms.tolist()[: self.pieces]), 1e-3) / _FIRST_STEP)

    def tried(self, row: Floats, step: Floats, length: float = 1.0) -> Steps[tuple[Floats, Floats]]:
        """The row and conditions that a share of `step` from `row` leads to.

        A skipped design is moved back inside the constraints, or else counts as void.
        """
        subspace = self.subspace
        trial = yield kernels.moved_by(row, step, length, *subspace.box)
        for overshoot in _OVERSHOOTS:
            if not is_skipped(trial[0]):
                break
            trial = yield from self.stepped_inside(trial[0], overshoot)
        if is_skipped(trial[0]):
            trial = subspace.space.void(subspace.space.X(trial))
        return trial[0], self.conditions(trial)[0]

    def stepped_inside(self, row: Floats, overshoot: float) -> Steps[Floats]:
        """Evaluate the shortest step from `row` into those constraints whose values are present."""
        subspace, values = self.subspace, self.conditions(row[None])[0]
        jacobian, norms, pieces = self.jacobian.copy(), self.norms.copy(), self.pieces
        norms[np.isnan(values)] = 0
        values = np.nan_to_num(values) * np.where(values > 0, 1 + overshoot, 1)
        jacobian[:pieces], norms[:pieces], values[:pieces] = 0, 1, 0
        if not norms[values > 0].any():
            return subspace.space.void(subspace.space.X(row[None]))
        model = (jacobian, norms, pieces, np.eye(jacobian.shape[1]), row, *subspace.box)
        step = kernels.plan_step(values, *model)[0]
        return (yield kernels.moved_by(row, step, 1.0, *subspace.box))

    def move_to(self, row: Floats, values: Floats) -> None:
        self.row, self.values = row, values
        if kernels.betters(row, values, self.best, self.best_values, self.pieces):
            self.best, self.best_values = row, values

    def jacobian_at(self, row: Floats, values: Floats, size: float) -> Steps[tuple[Floats, Floats]]:
        """The conditions' slopes and their norms.

        Where a forward difference fails, it goes backwards.
        """
        subspace = self.subspace
        X = kernels.nudged(row, *subspace.box, size)
        rows = (yield from self._where_active(row, X)) if subspace.space.conditions else (yield X)
        moved = self.conditions(rows)
        found = kernels.jacobian_from(row, values, rows, moved, subspace.columns, subspace.spans)
        if not found[2]:
            failed = is_void(rows) | (np.isnan(moved) & ~np.isnan(values)).any(axis=1)
            backwards = kernels.nudged(row, *subspace.box, -size)
            # At a bound the other way is the same way, and a skipped design would be skipped again.
            failed &= is_void(rows) | (backwards != subspace.space.X(rows)).any(axis=1)
            if failed.any():
                rows[failed] = yield backwards[failed]
                moved = self.conditions(rows)
            # Where the design is skipped in both directions, the last measured slope is kept.
            moves = (rows[:, subspace.columns].diagonal() - row[subspace.columns]) / subspace.spans
            moved = np.where(np.isnan(moved), values + (self.jacobian * moves).T, moved)
            found = kernels.jacobian_from(
                row, values, rows, moved, subspace.columns, subspace.spans
            )
        return found[:2]

    def _where_active(self, row: Floats, X: Floats) -> Steps[Floats]:
        """The rows of the nudged designs `X`. Moving an inactive variable changes no output."""
        subspace, space = self.subspace, self.subspace.space
        rows = np.column_stack([X, np.tile(row[space.variables :], (len(X), 1))])
        if (active := space.active(space.X(row))[subspace.columns]).any():
            rows[active] = yield X[active]
        return rows

    def finest_precision(self) -> Steps[int]:
        """The first position in DIFFERENCE_STEPS whose slopes here agree with the next one's."""
        finer, _ = yield from self.jacobian_at(self.row, self.values, DIFFERENCE_STEPS[0])
        for precision, size in enumerate(DIFFERENCE_STEPS[1:]):
            jacobian, norms = yield from self.jacobian_at(self.row, self.values, size)
            apart = np.sqrt(((jacobian - finer) ** 2).sum(axis=1))
            # Rounding can hide all slopes from both steps. That does not count as agreement.
            if norms.any() and (apart <= _AGREEMENT * norms).mean() > 0.7:
                return precision
            finer = jacobian
        return len(DIFFERENCE_STEPS) - 1


def is_skipped(row: Floats) -> bool:
    return bool(row[VIOLATION]) and ABSENT in row.tolist()


def simulated_near(subspace: Subspace, row: Floats) -> Steps[Floats]:
    """If `row` was skipped, move it inside its constraints by Newton's method.

    The row that is returned may still be a skipped one.
    """
    count = subspace.space.objectives
    for overshoot in _OVERSHOOTS:
        if not is_skipped(row):
            break
        at = Iterate(subspace, row, Goal(np.zeros((1, count)), np.zeros(count), 0.0, 0))
        size = DIFFERENCE_STEPS[subspace.precision]
        at.jacobian, at.norms = yield from at.jacobian_at(row, at.values, size)
        nearer = (yield from at.stepped_inside(row, overshoot))[0]
        if nearer[VIOLATION] == np.inf or (
            is_skipped(nearer) and nearer[VIOLATION] >= row[VIOLATION]
        ):
            break
        row = nearer
    return row
