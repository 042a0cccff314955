"""Local descent over the reals of one leaf: sequential quadratic programming, many at a time.

SciPy's SLSQP runs one problem per call and asks for one design at a time. Tracing needs hundreds of
small descents that share each model call and inherit each other's curvature, so it has its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import Space
from bnb_ray.solvers import sqp_kernels as kernels
from bnb_ray.solvers.solve import Steps

# Relative finite-difference steps. The first suits a model exact to rounding error; the others, one
# that prints few digits or iterates to a tolerance.
DIFFERENCE_STEPS = (1e-7, 1e-4, 1e-2)
# An equality is a band of this share of its tolerance, which leaves the rest for interpolation.
_EQUALITY_BAND = 1e-3
# With no curvature known, the first step is this share of the range.
_FIRST_STEP = 0.3
_BACKTRACKS = 6
_CORRECTIONS = 4


@dataclass
class Descent:
    """Where a descent ended.

    Attributes:
        drop: How far the start was from there, in the pieces' units, violation included.
        inward: A step in the reals that clears each active inequality by as much as the start
            missed it, on either side.
    """

    row: Floats
    curvature: Floats
    drop: float
    inward: Floats


class Descender:
    """Descents in one space. `precision` counts through DIFFERENCE_STEPS.

    `votes` counts, by precision, the descents that made progress with it.
    """

    def __init__(self, space: Space, precision: int) -> None:
        self.space = space
        self.precision = precision
        self.votes = np.zeros(len(DIFFERENCE_STEPS), dtype=np.int64)
        self.spans = (space.upper - space.lower)[space.reals]
        self._box = (space.reals, space.lower, space.upper)
        band = (space.limits[1] - space.limits[0]) / 2 * _EQUALITY_BAND
        band = np.where(space.equalities, band, 0)
        bounds = np.concatenate([space.constraint_lower - band, space.constraint_upper + band])
        finite = np.isfinite(bounds)
        outputs = space.variables + space.objectives + np.arange(len(band))
        signs = np.repeat([-1.0, 1.0], len(band))
        self._constraints = (np.tile(outputs, 2)[finite], signs[finite], bounds[finite])
        self._inequalities = ~np.tile(space.equalities, 2)[finite]

    def descend(
        self,
        row: Floats,
        weights: Floats,
        origin: Floats,
        tolerance: float,
        iterations: int,
        curvature: Floats | None = None,
    ) -> Steps[Descent]:
        """Minimise the largest entry of `weights @ (F - origin)`, from the evaluated `row`.

        Ends on a feasible row if it met one. Void designs shorten the step; a void start is
        returned as it is.
        """
        space, pieces, reals = self.space, len(weights), self.space.reals
        goal = (space.variables, weights, origin, *self._constraints)
        values = start = kernels.conditions_of(row[None], *goal)[0]
        untaught = curvature is None
        curvature = np.eye(len(reals)) if curvature is None else curvature.copy()
        if row[-1] == np.inf:
            return Descent(row, curvature, np.inf, np.zeros(len(reals)))
        precision, penalty, price = self.precision, 0.0, 0.0
        best, best_values = row, values
        last_move = None
        multipliers = np.zeros(len(values))
        for _ in range(iterations):
            slopes = yield from self._slopes(row, values, goal, DIFFERENCE_STEPS[precision])
            norms = kernels.steepness(slopes)
            if last_move is not None:
                kernels.learn_curvature(curvature, *last_move, slopes, multipliers, untaught)
                untaught = False
            elif untaught:
                curvature = np.eye(len(reals)) * max(norms[:pieces].min(), 1e-3) / _FIRST_STEP
            model = (slopes, norms, pieces, curvature, row, *self._box)
            step, multipliers, height, distance, bending, price = kernels.plan_step(values, *model)
            penalty = max(2 * price, (penalty + 2 * price) / 4)
            now = _merit(values, norms, pieces, penalty)
            promised = now - height - penalty * distance
            blind = not norms.any()
            if not blind and row[-1] == 0 and promised < tolerance:
                break
            if not blind and row[-1] > 0 and (values[pieces:][norms[pieces:] == 0] > 0).any():
                break  # The reals have no say in a violated constraint.

            length, accepted, trial_step = 1.0, False, step
            for attempt in range(0 if blind else _BACKTRACKS):
                trial = yield kernels.moved_by(row, trial_step, length, *self._box)
                reached = kernels.conditions_of(trial, *goal)[0]
                gained = now - _merit(reached, norms, pieces, penalty)
                if accepted := gained > 0.1 * length * promised or (
                    row[-1] > 0 == trial[0, -1] and gained > -tolerance
                ):
                    break
                if attempt == 0 and gained > -np.inf and np.count_nonzero(multipliers) > 1:
                    # Curved constraints can spoil a good step (the Maratos effect): bend it first.
                    corrected = kernels.stepped_back(reached, slopes, step)
                    trial_step = kernels.plan_step(corrected, *model)[0]
                    if np.abs(trial_step - step).max() < np.abs(step).max():
                        continue
                shortfall = length * promised - gained
                shrink = 0.5 * length * promised / shortfall if 0 < shortfall < np.inf else 0.3
                length, trial_step = length * min(max(shrink, 0.05), 0.5), step
                if length * promised < tolerance:
                    break
            if not accepted:
                # Slopes that promise much and deliver nothing, from the start, are noise.
                noisy = blind or (promised > 1e4 * tolerance and best is row and untaught)
                if not noisy or precision + 1 == len(DIFFERENCE_STEPS):
                    break
                precision, last_move = precision + 1, None
                continue
            self.votes[precision] += 1
            last_move = ((trial[0, reals] - row[reals]) / self.spans, slopes)
            row, values = trial[0], reached
            if _better(row, values, best, best_values, pieces):
                best, best_values = row, values
            if length == 1 and abs(promised - bending - gained) < tolerance:
                break  # The quadratic model was right, so its minimum is the true one.

        for _ in range(_CORRECTIONS):
            if row[-1] == 0 or kernels.height_and_distance(values, norms, pieces)[1] > 1e-2:
                break
            step = self._restoring_step(values, slopes, norms, pieces, row)
            trial = yield kernels.moved_by(row, step, 1.0, *self._box)
            if not trial[0, -1] < row[-1]:
                break
            row, values = trial[0], kernels.conditions_of(trial, *goal)[0]
        if _better(row, values, best, best_values, pieces):
            best, best_values = row, values
        drop = _merit(start, norms, pieces, price) - best_values[:pieces].max()
        missed = np.abs(start - best_values)[pieces:] * self._inequalities
        movable = (best[reals] > space.lower[reals]) & (best[reals] < space.upper[reals])
        inward = kernels.inward_step(
            slopes[pieces:], norms[pieces:], multipliers[pieces:], missed, movable
        )
        drop = abs(drop) + float((multipliers[pieces:] * missed).sum())
        return Descent(best, curvature, drop, inward * self.spans)

    def _slopes(
        self, row: Floats, values: Floats, goal: tuple[Any, ...], size: float
    ) -> Steps[Floats]:
        rows = yield kernels.nudged(row, *self._box, size)
        if rows[:, -1].max() == np.inf:
            failed = rows[:, -1] == np.inf
            rows[failed] = yield kernels.nudged(row, *self._box, -size)[failed]
        moved = kernels.conditions_of(rows, *goal)
        return kernels.slopes_from(row, values, rows, moved, self.space.reals, self.spans)

    def _restoring_step(
        self, values: Floats, slopes: Floats, norms: Floats, pieces: int, row: Floats
    ) -> Floats:
        """The shortest step back inside the constraints, by slopes measured nearby."""
        flat = slopes.copy()
        flat[:pieces] = 0
        norms = np.concatenate([np.ones(pieces), norms[pieces:]])
        identity = np.eye(slopes.shape[1])
        return kernels.plan_step(values, flat, norms, pieces, identity, row, *self._box)[0]


def _merit(values: Floats, norms: Floats, pieces: int, penalty: float) -> float:
    height, distance = kernels.height_and_distance(values, norms, pieces)
    return height + penalty * distance if height < np.inf else np.inf


def _better(row: Floats, values: Floats, other: Floats, other_values: Floats, pieces: int) -> bool:
    if row[-1] != other[-1]:
        return bool(row[-1] < other[-1])
    return bool(values[:pieces].max() < other_values[:pieces].max())
