"""Local descent in one leaf: sequential quadratic programming on finite differences.

SciPy's SLSQP runs one problem per call and asks for one design at a time. Tracing needs hundreds of
small descents that share each model call and inherit each other's curvature, so it has its own.
"""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.sqp import kernels
from bnb_ray.numerics.sqp.bundle import along_kinks
from bnb_ray.numerics.sqp.iterate import DIFFERENCE_STEPS, Goal, Iterate, Subspace, is_skipped
from bnb_ray.numerics.steps import Steps
from bnb_ray.problem.encoding.space import VIOLATION

_BACKTRACKS = 6
# A descent that ends outside its constraints, by at most `_CORRECTABLE` of a range, tries up to
# `_CORRECTIONS` steps back inside.
_CORRECTIONS, _CORRECTABLE = 4, 1e-2
# A descent ends if this many steps in a row gain less than one tolerance each on average. A descent
# that is allowed no more iterations than this is only a trial, and is left out of the statistics.
_CRAWL = 4


class Descent(Iterate):
    """One descent from an evaluated row. After `run`, `best` is the best row that it met.

    If a design fails, the step that led to it is shortened. If the start failed, or its simulation
    was skipped, nothing is done.

    Attributes:
        hessian: The estimate of the Lagrangian's Hessian. A given one is taken as it is if it comes
            from `nearby`. Otherwise it is rescaled after the first step.
        converged: Whether it ended at a minimum, and not for want of progress or iterations.
        kinked: Whether it met a kink.
    """

    def __init__(
        self,
        subspace: Subspace,
        row: Floats,
        goal: Goal,
        hessian: Floats | None = None,
        nearby: bool = False,
    ) -> None:
        super().__init__(subspace, row, goal)
        count = len(subspace.columns)
        self.hessian = np.zeros((count, count)) if hessian is None else hessian.copy()
        self.converged = self.kinked = False
        self._start, self._scaled = self.values, nearby

    def run(self) -> Steps[None]:
        if self.row[VIOLATION] == np.inf or is_skipped(self.row):
            return
        subspace, full = self.subspace, self.goal.iterations > _CRAWL
        stuck = yield from self._quasi_newton()
        # With noise every descent ends stuck, so that is no sign of a kink.
        self.kinked = stuck and full and not subspace.precision
        if self.kinked:
            self.converged = yield from along_kinks(self)
        if self.row[VIOLATION] > 0:
            yield from self._step_inside()
        if self.best[VIOLATION] == 0 and full:
            subspace.descents[int(self.converged)] += 1
            subspace.descents[2] += int(self.kinked)

    def count_from(self, skipped: Floats) -> None:
        """Measure `drop` and `inward` from the `skipped` row that was moved to give the start."""
        values = self.conditions(skipped[None])[0]
        self._start = np.where(np.isnan(values), self._start, values)

    def drop(self) -> float:
        """How far the start was from `best`, with constraints counted by their multipliers."""
        pieces, start, best = self.pieces, self._start.tolist(), self.best_values.tolist()
        limits = list(zip(self.multipliers.tolist(), start, best, strict=True))[pieces:]
        priced = sum(price * abs(before - after) for price, before, after in limits)
        return float(abs(max(start[:pieces]) - max(best[:pieces])) + priced)

    def inward(self) -> Floats:
        """A step that clears each active inequality by as much as the start was off it."""
        subspace, rest = self.subspace, slice(self.pieces, None)
        if not any(self.multipliers.tolist()[rest]):
            return np.zeros(len(subspace.columns))
        missed = np.abs(self._start - self.best_values)[rest] * subspace.inequalities
        columns, lower, upper = subspace.box
        movable = (self.best[columns] > lower[columns]) & (self.best[columns] < upper[columns])
        active = (self.jacobian[rest], self.norms[rest], self.multipliers[rest])
        return kernels.inward_step(*active, missed, movable) * subspace.spans

    def _quasi_newton(self) -> Steps[bool]:
        """Descend as if the model were smooth, and return whether the steps kept failing."""
        tolerance, pieces = self.goal.tolerance, self.pieces
        gains: list[float] = []
        before, short_steps = None, 0
        for _ in range(self.goal.iterations):
            yield from self._linearise(before)
            before, feasible = self.row, self.row[VIOLATION] == 0
            if not feasible and (self.values > 0)[pieces:][self.norms[pieces:] == 0].any():
                return False  # These variables have no say in a violated constraint.
            step, self.multipliers, height, distance, bending, price = self._planned(self.values)
            self.penalty = max(2 * price, (self.penalty + 2 * price) / 4)
            promised = (now := self.merit(self.values)) - height - self.penalty * distance
            # A curvature that was only guessed may understate the gain, so the test is then
            # stricter.
            self.converged = feasible and promised < tolerance * (1 if self._scaled else 1e-3)
            if self.converged:
                return False
            length, gained = yield from self._search(step, now, promised)
            if not length:
                self.converged = feasible and promised < 100 * tolerance
                return not self.converged
            gains.append(gained)
            # If the quadratic model foresaw the step's gain, its minimum is the true one.
            self.converged = length == 1 and abs(promised - bending - gained) < tolerance
            crawling = len(gains) >= _CRAWL and sum(gains[-_CRAWL:]) < _CRAWL * tolerance
            if self.converged or crawling:
                return False
            short_steps += length < 0.3
            if short_steps > _CRAWL + len(gains) / 4:
                return True
        return False

    def _linearise(self, last: Floats | None) -> Steps[None]:
        """Measure the slopes here, and learn from how they changed since the `last` row."""
        before, size = self.jacobian, DIFFERENCE_STEPS[self.subspace.precision]
        self.jacobian, self.norms = yield from self.jacobian_at(self.row, self.values, size)
        if last is not None:
            move = (self.row - last)[self.subspace.columns] / self.subspace.spans
            kernels.update_hessian(
                self.hessian, move, before, self.jacobian, self.multipliers, not self._scaled
            )
            self._scaled = True
        elif not self.hessian[0, 0]:
            self.hessian.flat[:: len(self.hessian) + 1] = self.stiffness()

    def _planned(self, values: Floats) -> tuple[Floats, Floats, float, float, float, float]:
        model = (self.jacobian, self.norms, self.pieces, self.hessian)
        return kernels.plan_step(values, *model, self.row, *self.subspace.box)

    def _search(self, step: Floats, now: float, promised: float) -> Steps[tuple[float, float]]:
        """Do a line search along `step`.

        Returns the share of it taken, or 0, and the merit gained.
        """
        tolerance, length, bent = self.goal.tolerance, 1.0, step
        for attempt in range(_BACKTRACKS):
            row, values = yield from self.tried(self.row, bent, length)
            gained = now - self.merit(values)
            enough = gained > max(0.1 * length * promised, 0)
            if enough or (self.row[VIOLATION] > 0 == row[VIOLATION] and gained > -tolerance):
                self.move_to(row, values)
                return length, gained
            if attempt == 0 and gained > -np.inf and np.count_nonzero(self.multipliers) > 1:
                # Curved constraints can spoil a good step (the Maratos effect), so try a
                # second-order correction before shortening it.
                bent = self._planned(kernels.stepped_back(values, self.jacobian, step))[0]
                if np.abs(bent - step).max() < np.abs(step).max():
                    continue
            shortfall = length * promised - gained
            shrink = 0.5 * length * promised / shortfall if 0 < shortfall < np.inf else 0.3
            length, bent = length * min(max(shrink, 0.05), 0.5), step
            if length * promised < tolerance:
                break
        return 0.0, 0.0

    def _step_inside(self) -> Steps[None]:
        """Take the shortest steps back inside the constraints, by the slopes last measured."""
        jacobian, norms, pieces = self.jacobian.copy(), self.norms.copy(), self.pieces
        jacobian[:pieces], norms[:pieces] = 0, 1
        identity = np.eye(jacobian.shape[1])
        for _ in range(_CORRECTIONS):
            beyond = self.values[pieces:] > _CORRECTABLE * norms[pieces:]
            if self.row[VIOLATION] == 0 or beyond[norms[pieces:] > 0].any():
                return
            model = (jacobian, norms, pieces, identity, self.row, *self.subspace.box)
            row, values = yield from self.tried(self.row, kernels.plan_step(self.values, *model)[0])
            if not row[VIOLATION] < self.row[VIOLATION]:
                return
            self.move_to(row, values)
