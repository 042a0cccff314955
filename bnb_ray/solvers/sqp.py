"""Local descent in one leaf: sequential quadratic programming on finite differences.

SciPy's SLSQP runs one problem per call and asks for one design at a time. Tracing needs hundreds of
small descents that share each model call and inherit each other's curvature, so it has its own.
"""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.model.space import REAL, Space
from bnb_ray.solvers import sqp_kernels as kernels
from bnb_ray.solvers.keys import keys_of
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
# No smooth model that a descent cannot even start on is this steep, in scaled units.
_NOISE_SLOPE = 300.0
_DISTRUST = 0.01
_ASIDE = 1e-7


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
        descents: How many full, feasible descents did not converge, how many did, and how many
            met a kink.
    """

    def __init__(self, space: Space, columns: Ints, precision: int) -> None:
        self.space, self.columns, self.precision = space, columns, precision
        self.votes = np.zeros(len(DIFFERENCE_STEPS), dtype=np.int64)
        self.descents = np.zeros(3)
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
        kinked: Whether it met a kink.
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
        self.curvature = (
            np.zeros((len(descender.columns),) * 2) if curvature is None else curvature.copy()
        )
        self.converged = self.kinked = False
        self._scaled = nearby and curvature is not None
        self._slopes = np.zeros((len(self._values), len(descender.columns)))
        self._norms = self._multipliers = np.zeros(len(self._values))
        self._penalty = 0.0

    def run(self) -> Steps[None]:
        if self._row[-1] == np.inf:
            return
        self.kinked = yield from self._quasi_newton()
        if self.kinked:
            yield from self._along_kinks()
        yield from self._step_inside()
        if self.best[-1] == 0 and self._goal.iterations > _CRAWL:
            self._shared.descents += (not self.converged, self.converged, self.kinked)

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
        active = (
            self._slopes[constraints],
            self._norms[constraints],
            self._multipliers[constraints],
        )
        return kernels.inward_step(*active, missed, movable) * shared.spans

    def _quasi_newton(self) -> Steps[bool]:
        """Descend as if the model were smooth. Returns whether it then met what seems a kink."""
        goal, pieces, precision = self._goal, self._pieces, self._shared.precision
        gains: list[float] = []
        move, short_steps = None, 0
        for _ in range(goal.iterations):
            yield from self._linearise(DIFFERENCE_STEPS[precision], move)
            feasible, blind = self._row[-1] == 0, not self._norms.any()
            step, promised, bending = self._plan()
            if not blind and feasible and promised < goal.tolerance * (1 if self._scaled else 1e-3):
                self.converged = True
                break
            if (
                not (blind or feasible)
                and (self._values > 0)[pieces:][self._norms[pieces:] == 0].any()
            ):
                break  # These variables have no say in a violated constraint.
            before = self._row
            length, gained = (0.0, 0.0) if blind else (yield from self._search(step, promised))
            if not length:
                # Slopes that promise far more than the objectives' whole range are noise.
                noisy = blind or (self._norms[:pieces].min() > _NOISE_SLOPE and not gains)
                if noisy and precision + 1 < len(DIFFERENCE_STEPS):
                    precision, move = precision + 1, None
                    self.curvature[:] = 0
                    continue
                self.converged = feasible and promised < 100 * goal.tolerance
                return not (self.converged or noisy or precision)
            self._shared.votes[precision] += 1
            move = (self._row - before)[self._shared.columns] / self._shared.spans
            gains.append(gained)
            # If the quadratic model foresaw the step's gain, its minimum is the true one.
            self.converged = length == 1 and abs(promised - bending - gained) < goal.tolerance
            if self.converged or (
                len(gains) >= _CRAWL and sum(gains[-_CRAWL:]) < _CRAWL * goal.tolerance
            ):
                break
            short_steps += length < 0.3
            if short_steps > _CRAWL + len(gains) / 4:
                return not precision
        return False

    def _along_kinks(self) -> Steps[None]:
        """A proximal bundle method: the slopes from both sides of a kink, kept as extra pieces."""
        shared, goal, pieces = self._shared, self._goal, self._pieces
        columns = shared.columns
        if goal.iterations <= _CRAWL or shared.whole[columns].any():
            return
        rng = np.random.default_rng(keys_of(self._row[None]))
        self._slopes, self._norms = yield from self._slopes_beside(self._row, rng)
        stiffness = max(self._norms[:pieces].min(), 1e-3) / _FIRST_STEP
        # Each cut is a piece's value and slopes, measured at some place.
        heights, slopes, places = (
            np.empty(0),
            np.empty((0, len(columns))),
            np.empty((0, len(columns))),
        )
        null_steps = 0
        for _ in range(2 * goal.iterations):
            here = self._row[columns] / shared.spans
            top = self._values[:pieces].max()
            apart = here - places
            # A cut from afar, or one that passes above this point, is lowered: the model may not be convex.
            lowered = np.maximum(
                np.abs(top - heights - (slopes * apart).sum(axis=1)),
                _DISTRUST * stiffness * (apart**2).sum(axis=1),
            )
            every = np.concatenate([slopes, self._slopes])
            step, multipliers, height, distance, _, price = kernels.plan_step(
                np.concatenate([top - lowered, self._values]),
                every,
                np.sqrt((every**2).sum(axis=1)),
                len(heights) + pieces,
                stiffness * np.eye(len(columns)),
                self._row,
                *shared.box,
            )
            self._multipliers, self._penalty = multipliers[len(heights) :], 2 * price
            now = self._merit(self._values)
            promised = now - height - self._penalty * distance
            self.converged = self._row[-1] == 0 and promised < goal.tolerance
            if self.converged or null_steps > 4 * len(columns) + 10:
                return
            trial = (yield kernels.moved_by(self._row, step, 1.0, *shared.box, shared.whole))[0]
            if trial[-1] == np.inf:
                stiffness, null_steps = 4 * stiffness, null_steps + 1
                continue
            values = self._conditions(trial[None])[0]
            gained = now - self._merit(values)
            measured = yield from self._slopes_beside(trial, rng)
            cut = (values, measured[0], trial)
            if gained > 0.1 * promised:
                cut, null_steps = (self._values, self._slopes, self._row), 0
                self._accept(trial, values)
                self._slopes, self._norms = measured
                stiffness /= 2 if gained > 0.7 * promised else 1
            else:
                stiffness, null_steps = 1.2 * stiffness, null_steps + 1
            useful = multipliers[: len(heights)] > 0
            useful[-pieces * len(columns) :] = True
            heights = np.concatenate([heights[useful], cut[0][:pieces]])
            slopes = np.concatenate([slopes[useful], cut[1][:pieces]])
            places = np.vstack([places[useful], *[cut[2][columns] / shared.spans] * pieces])

    def _slopes_beside(self, row: Floats, rng: np.random.Generator) -> Steps[tuple[Floats, Floats]]:
        """Slopes from a random point just beside `row`: across a kink they would mean nothing."""
        shared = self._shared
        aside = rng.uniform(-_ASIDE, _ASIDE, len(shared.columns))
        beside = yield kernels.moved_by(row, aside, 1.0, *shared.box, shared.whole)
        return (yield from self._slopes_at(beside[0], self._conditions(beside)[0], _ASIDE / 100))

    def _slopes_at(self, row: Floats, values: Floats, size: float) -> Steps[tuple[Floats, Floats]]:
        shared = self._shared
        rows = yield kernels.nudged(row, *shared.box, shared.whole, size)
        if rows[:, -1].max() == np.inf:
            failed = rows[:, -1] == np.inf
            rows[failed] = yield kernels.nudged(row, *shared.box, shared.whole, -size)[failed]
        moved = self._conditions(rows)
        return kernels.slopes_from(row, values, rows, moved, shared.columns, shared.spans)

    def _conditions(self, rows: Floats) -> Floats:
        return kernels.conditions_of(rows, *self._terms)

    def _linearise(self, size: float, move: Floats | None) -> Steps[None]:
        """Measure the slopes here, and learn from how they changed over the last `move`."""
        before = self._slopes
        self._slopes, self._norms = yield from self._slopes_at(self._row, self._values, size)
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
            step = kernels.plan_step(
                self._values, slopes, norms, pieces, identity, self._row, *shared.box
            )[0]
            trial = yield kernels.moved_by(self._row, step, 1.0, *shared.box, shared.whole)
            if not trial[0, -1] < self._row[-1]:
                return
            self._accept(trial[0], self._conditions(trial)[0])
