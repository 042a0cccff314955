"""Polishing: moving designs onto their leaves' fronts by local descent."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.lockstep import Task, together
from bnb_ray.numerics.sqp.descent import Descent
from bnb_ray.numerics.sqp.iterate import (
    DIFFERENCE_STEPS,
    Goal,
    Iterate,
    Subspace,
    is_skipped,
    simulated_near,
)
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.space import VIOLATION
from bnb_ray.search.solves.base import Outcome, Report, Solve

# In a descent's goal, worsening one objective costs this many times what improving another earns.
_WORSENING = 20.0


@dataclass(kw_only=True)
class Local(Solve):
    """The base class of the solves that descend. They report `descents` and the rows `evaluated`.

    Attributes:
        starts: The rows to start from.
        scale: The extent of the front in each objective.
        recalled: Rows that were evaluated earlier, and answer in place of the model.
        precision: The position in DIFFERENCE_STEPS of the finite-difference step.
        hessian: The Hessian of an earlier descent, whose shape is the first guess.
    """

    starts: Floats
    scale: Floats
    recalled: Floats
    precision: int
    hessian: Floats | None


@dataclass(kw_only=True)
class Polish(Local):
    """Improve each start in all objectives, as far as its reals allow, and report the final `rows`.

    A start that the allowance did not cover comes back void. The report's `hessian` is that of a
    descent that converged, if one did.

    Attributes:
        tests: The number of starts at which to find the finest difference step that the model's
            noise allows. The report has the `votes` for each step.
    """

    tolerance: float
    iterations: int
    tests: int

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space, count = ledger.space, ledger.space.objectives
        subspaces = [Subspace(space, each) for each in range(len(DIFFERENCE_STEPS))]
        worsened = np.eye(count + 1, count) if count > 1 else np.zeros((1, 1))
        weights = (1 + _WORSENING * worsened) / self.scale / count
        rows, votes = space.void(space.X(self.starts)), np.zeros(len(subspaces), dtype=np.int64)
        report: Report = {"rows": rows, "votes": votes, "hessian": None}

        def polish(index: int) -> Task:
            row, precision = self.starts[index], self.precision
            row = yield from simulated_near(subspaces[precision], row)
            goal = Goal(weights, space.F(row).copy(), self.tolerance, self.iterations)
            if index < self.tests and row[VIOLATION] < np.inf and not is_skipped(row):
                precision = yield from Iterate(subspaces[0], row, goal).finest_precision()
                votes[precision] += 1
            yield from (descent := Descent(subspaces[precision], row, goal, self.hessian)).run()
            rows[index] = descent.best
            if descent.converged:
                report["hessian"] = descent.hessian

        evaluated = yield from together(ledger, deque(map(polish, range(len(rows)))), self.recalled)
        return {
            **report,
            "descents": np.sum([each.descents for each in subspaces], axis=0),
            "evaluated": evaluated,
        }

    def candidates(self, outcome: Outcome) -> Floats:
        rows: Floats = outcome.report["rows"]
        return rows

    def variations(self, outcome: Outcome) -> Floats:
        rows: Floats = outcome.report["evaluated"]
        return rows
