"""Push designs onto their leaves' fronts by local descent."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.solvers.lockstep import Task, together
from bnb_ray.solvers.solve import Ledger, Report, Solve, Steps
from bnb_ray.solvers.sqp import Descender, Descent, Goal

# Worsening one objective costs this many times what bettering another earns.
_WORSENING = 20.0


@dataclass(kw_only=True)
class Local(Solve):
    """What the solves that descend share. They report `votes`, `descents` and the rows `evaluated`.

    Attributes:
        starts: Rows to start from.
        scale: The size of each objective.
        known: Rows that need no evaluation.
        precision: The finite-difference step to try first.
        curvature: A Hessian from an earlier descent, whose shape is the first guess.
    """

    starts: Floats
    scale: Floats
    known: Floats
    precision: int
    curvature: Floats | None


@dataclass(kw_only=True)
class Polish(Local):
    """Better each start in all objectives, as far as its reals allow. Reports the final `rows`.

    Void starts are evaluated first. A start that the allowance did not cover comes back void.
    `curvature` is that of a descent that converged, if one did.

    Attributes:
        sliding: Integers that move with the reals at first, in whole steps.
    """

    tolerance: float
    iterations: int
    sliding: Ints

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space, count = ledger.space, ledger.space.objectives
        descender = Descender(space, space.reals, self.precision)
        slider = Descender(space, np.concatenate([space.reals, self.sliding]), self.precision)
        worsened = np.eye(count + 1, count) if count > 1 else np.zeros((1, 1))
        weights = (1 + _WORSENING * worsened) / self.scale / count
        report: Report = {"rows": space.void(space.X(self.starts)), "curvature": None}

        def polish(index: int) -> Task:
            row = self.starts[index]
            if row[-1] == np.inf:
                row = (yield space.X(row)[None])[0]
            goal = Goal(weights, space.F(row).copy(), self.tolerance, self.iterations)
            if len(self.sliding):
                yield from (descent := Descent(slider, row, goal)).run()
                row = descent.best
            if len(space.reals):
                yield from (descent := Descent(descender, row, goal, self.curvature)).run()
                row = descent.best
                if descent.converged:
                    report["curvature"] = descent.curvature
            report["rows"][index] = row

        tasks = deque(map(polish, range(len(self.starts))))
        evaluated = yield from together(ledger, tasks, self.known)
        return {
            **report,
            "votes": descender.votes,
            "descents": descender.descents,
            "evaluated": evaluated,
        }
