"""Push designs onto their leaves' fronts by local descent."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.solvers.lockstep import Task, together
from bnb_ray.solvers.solve import Ledger, Report, Solve, Steps
from bnb_ray.solvers.sqp import Descender

# Worsening one objective costs this many times what bettering another earns.
_WORSENING = 20.0


@dataclass(kw_only=True)
class Local(Solve):
    """What the solves that descend share. They report `votes` and the rows `evaluated`.

    Attributes:
        starts: Rows to start from.
        scale: The size of each objective.
        known: Rows that need no evaluation.
        precision: The finite-difference step to try first.
    """

    starts: Floats
    scale: Floats
    known: Floats
    precision: int


@dataclass(kw_only=True)
class Polish(Local):
    """Better each start in all objectives, as far as its reals allow. Reports the final `rows`.

    Void starts are evaluated first. A start that the allowance did not cover comes back void.
    """

    tolerance: float
    iterations: int

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space = ledger.space
        descender = Descender(space, self.precision)
        count = space.objectives
        worsened = np.eye(count + 1, count) if count > 1 else np.zeros((1, 1))
        weights = (1 + _WORSENING * worsened) / self.scale / count
        rows = space.void(space.X(self.starts))

        def polish(index: int) -> Task:
            row = self.starts[index]
            if row[-1] == np.inf:
                row = (yield space.X(row)[None])[0]
            origin = space.F(row).copy()
            descent = yield from descender.descend(
                row, weights, origin, self.tolerance, self.iterations
            )
            rows[index] = descent.row

        tasks = deque(map(polish, range(len(rows))))
        evaluated = yield from together(ledger, tasks, self.known)
        return {"rows": rows, "votes": descender.votes, "evaluated": evaluated}
