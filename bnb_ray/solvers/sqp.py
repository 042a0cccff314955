"""Local descent in one leaf: sequential quadratic programming on finite differences.

SciPy's SLSQP runs one problem per call and asks for one design at a time. Tracing needs hundreds of
small descents that share each model call and inherit each other's curvature, so it has its own.
"""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.model.space import REAL, Space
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
# A descent that ends just outside its constraints tries this many steps back in, from this near.
_CORRECTIONS, _CORRECTABLE = 4, 1e-2
# So many steps in a row, which together gain only so many tolerances, end a descent.
_CRAWL = 4


@dataclass(frozen=True)
class Goal:
    """Minimise the largest entry of `weights @ (F - origin)`, to within `tolerance`."""

    weights: Floats
    origin: Floats
    tolerance: float
    iterations: int


class Descender:
    """What descents over the variables `columns` have in common. Integers among them stay whole.

    Attributes:
        precision: The position in DIFFERENCE_STEPS that descents try first.
        votes: By position, how many steps it served.
        descents: How many full, feasible descents did not converge, and how many did.
    """

    def __init__(self, space: Space, columns: Ints, precision: int) -> None:
        self.space, self.columns, self.precision = space, columns, precision
        self.votes = np.zeros(len(DIFFERENCE_STEPS), dtype=np.int64)
        self.descents = np.zeros(2)
        self.spans = (space.upper - space.lower)[columns]
        self.box = (columns, space.lower, space.upper)
        self.whole = space.kinds != REAL
        band = (space.limits[1] - space.limits[0]) / 2 * _EQUALITY_BAND
        band = np.where(space.equalities, band, 0)
        bounds = np.concatenate([space.constraint_lower - band, space.constraint_upper + band])
        finite = np.isfinite(bounds)
        outputs = space.variables + space.objectives + np.arange(len(band))
        signs = np.repeat([-1.0, 1.0], len(band))
        self.constraints = (np.tile(outputs, 2)[finite], signs[finite], bounds[finite])
        self.inequalities = ~np.tile(space.equalities, 2)[finite]


class Descent:
    """One descent from an evaluated row. After `run`, `best` is the best row that it met.

    A void design shortens the step that led to it. A void start goes nowhere.

    Attributes:
        curvature: The estimate of the Lagrangian's Hessian. One that is given is believed if it
            comes from `nearby`; otherwise only its shape is.
        converged: Whether it ended at a minimum, and not for want of progress or iterations.
    """

    def __init__(
        self,
        descender: Descender,
        row: Floats,
        goal: Goal,
        curvature: Floats | None = None,
        nearby: bool = False,
    ) -> None:
        self._shared, self._goal, self._pieces = descender, goal, len(goal.weights)
        self._terms = (descender.space.variables, goal.weights, goal.origin, *descender.constraints)
        self.best = self._row = row
        self._start = self._best_values = self._values = self._conditions(row[None])[0]
        self.curvature = np.zeros((len(descender.columns),) * 2) if curvature is None else curvature.copy()
        self.converged = False
        self._scaled = nearby and curvature is not None
        self._slopes = np.zeros((len(self._values), len(descender.columns)))
        self._norms = self._multipliers = np.zeros(len(self._values))
        self._penalty = 0.0

    def run(self) -> Steps[None]:
        if self._row[-1] == np.inf:
            return
        goal, pieces, precision = self._goal, self._pieces, self._shared.precision
        gains: list[float] = []
        move = None
        for _ in range(goal.iterations):
            yield from self._linearise(DIFFERENCE_STEPS[precision], move)
            feasible, blind = self._row[-1] == 0, not self._norms.any()
            step, promised, bending = self._plan()
            if not blind and feasible and promised < goal.tolerance * (1 if self._scaled else 1e-3):
                self.converged = True
                break
            if not blind and (self._values[pieces:][self._norms[pieces:] == 0] > 0).any() and not feasible:
                return  # These variables have no say in a violated constraint.
            before = self._row
            length, gained = (0.0, 0.0) if blind else (yield from self._search(step, promised))
            if not length:
                # Slopes that promise much and deliver nothing, from the start, are noise.
                noisy = blind or (promised > max(1e-3, goal.tolerance) and not gains)
                self.converged = feasible and promised < 100 * goal.tolerance
                if not noisy or precision + 1 == len(DIFFERENCE_STEPS):
                    break
                precision, move = precision + 1, None
                continue
            self._shared.votes[precision] += 1
            move = (self._row - before)[self._shared.columns] / self._shared.spans
            gains.append(gained)
            # If the quadratic model foresaw the step's gain, its minimum is the true one.
            self.converged = length == 1 and abs(promised - bending - gained) < goal.tolerance
            crawling = len(gains) >= _CRAWL and sum(gains[-_CRAWL:]) < _CRAWL * goal.tolerance
            if self.converged or crawling:
                break
        yield from self._step_inside()
        if self.best[-1] == 0 and goal.iterations > _CRAWL:
            self._shared.descents[int(self.converged)] += 1

    def drop(self) -> float:
        """How far the start was from `best`, in the pieces' units, on either side of a constraint."""
        pieces = self._pieces
        change = self._start - self._best_values
        lowered = self._start[:pieces].max() - self._best_values[:pieces].max()
        return float(abs(lowered) + (self._multipliers * np.abs(change))[pieces:].sum())

    def inward(self) -> Floats:
        """A step that clears each active inequality by as much as the start was off it."""
        shared, at, constraints = self._shared, self.best, slice(self._pieces, None)
        if not self._multipliers[constraints].any():
            return np.zeros(len(shared.columns))
        missed = np.abs(self._start - self._best_values)[constraints] * shared.inequalities
        columns, lower, upper = shared.box
        movable = (at[columns] > lower[columns]) & (at[columns] < upper[columns])
        active = (self._slopes[constraints], self._norms[constraints], self._multipliers[constraints])
        return kernels.inward_step(*active, missed, movable) * shared.spans

    def _conditions(self, rows: Floats) -> Floats:
        return kernels.conditions_of(rows, *self._terms)

    def _linearise(self, size: float, move: Floats | None) -> Steps[None]:
        """Measure the slopes here, and learn from how they changed over the last `move`."""
        shared, row, before = self._shared, self._row, self._slopes
        rows = yield kernels.nudged(row, *shared.box, shared.whole, size)
        if rows[:, -1].max() == np.inf:
            failed = rows[:, -1] == np.inf
            rows[failed] = yield kernels.nudged(row, *shared.box, shared.whole, -size)[failed]
        self._slopes, self._norms = kernels.slopes_from(
            row, self._values, rows, self._conditions(rows), shared.columns, shared.spans
        )
        if move is not None:
            kernels.learn_curvature(
                self.curvature, move, before, self._slopes, self._multipliers, not self._scaled
            )
            self._scaled = True
        elif not self.curvature[0, 0]:
            gentlest = max(self._norms[: self._pieces].min(), 1e-3)
            np.fill_diagonal(self.curvature, gentlest / _FIRST_STEP)

    def _planned(self, values: Floats) -> tuple[Floats, Floats, float, float, float, float]:
        model = (self._slopes, self._norms, self._pieces, self.curvature)
        return kernels.plan_step(values, *model, self._row, *self._shared.box)

    def _plan(self) -> tuple[Floats, float, float]:
        """The next step, the fall in merit that its slopes promise, and its curvature term."""
        step, self._multipliers, height, distance, bending, price = self._planned(self._values)
        self._penalty = max(2 * price, (self._penalty + 2 * price) / 4)
        return step, self._merit(self._values) - height - self._penalty * distance, bending

    def _merit(self, values: Floats) -> float:
        height, distance = kernels.height_and_distance(values, self._norms, self._pieces)
        return height + self._penalty * distance if height < np.inf else np.inf

    def _search(self, step: Floats, promised: float) -> Steps[tuple[float, float]]:
        """Move along `step`; return the share of it taken, 0 if none, and the merit gained."""
        shared, tolerance = self._shared, self._goal.tolerance
        now, length, tried = self._merit(self._values), 1.0, step
        for attempt in range(_BACKTRACKS):
            trial = yield kernels.moved_by(self._row, tried, length, *shared.box, shared.whole)
            values = self._conditions(trial)[0]
            gained = now - self._merit(values)
            restored = self._row[-1] > 0 == trial[0, -1] and gained > -tolerance
            if gained > max(0.1 * length * promised, 0) or restored:
                self._accept(trial[0], values)
                return length, gained
            if attempt == 0 and gained > -np.inf and np.count_nonzero(self._multipliers) > 1:
                # Curved constraints can spoil a good step (the Maratos effect): bend it first.
                tried = self._planned(kernels.stepped_back(values, self._slopes, step))[0]
                if np.abs(tried - step).max() < np.abs(step).max():
                    continue
            shortfall = length * promised - gained
            shrink = 0.5 * length * promised / shortfall if 0 < shortfall < np.inf else 0.3
            length, tried = length * min(max(shrink, 0.05), 0.5), step
            if length * promised < tolerance:
                break
        return 0.0, 0.0

    def _accept(self, row: Floats, values: Floats) -> None:
        self._row, self._values = row, values
        pieces, least = self._pieces, self.best[-1]
        tied = row[-1] == least and values[:pieces].max() < self._best_values[:pieces].max()
        if row[-1] < least or tied:
            self.best, self._best_values = row, values

    def _step_inside(self) -> Steps[None]:
        """Take the shortest steps back inside the constraints, by the slopes last measured."""
        shared, pieces = self._shared, self._pieces
        for _ in range(_CORRECTIONS):
            distance = kernels.height_and_distance(self._values, self._norms, pieces)[1]
            if self._row[-1] == 0 or distance > _CORRECTABLE:
                return
            slopes, norms = self._slopes.copy(), self._norms.copy()
            slopes[:pieces], norms[:pieces] = 0, 1
            identity = np.eye(len(shared.columns))
            step = kernels.plan_step(self._values, slopes, norms, pieces, identity, self._row, *shared.box)[0]
            trial = yield kernels.moved_by(self._row, step, 1.0, *shared.box, shared.whole)
            if not trial[0, -1] < self._row[-1]:
                return
            self._accept(trial[0], self._conditions(trial)[0])
