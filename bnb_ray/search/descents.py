"""The parts that descend over the reals: polishing leaves, finding their ends, pushing bridges."""

import numpy as np

from bnb_ray.search.curves import Curves
from bnb_ray.search.fallback import bridging
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.search.pool import BUSY, POLISHED, SEEN, TRACED
from bnb_ray.solvers.polish import Polish
from bnb_ray.solvers.solve import Outcome, Solve
from bnb_ray.solvers.tracing import Trace, descent_cost

# Polishing only has to tell a leaf that touches the front from one that does not.
_POLISH_TOLERANCE = 1e-5
# A leaf is worth polishing, or tracing, if its remoteness is at most the first number early in the
# run; the second is reached as the budget is spent.
_POLISH_REACH, _TRACE_REACH = (10.0, 100.0), (1.0, 30.0)


def _reach(search: Knowledge, ends: tuple[float, float]) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** (search.spent / search.budget))


class Polishing(Part):
    """Push the best design of each promising leaf onto that leaf's own front."""

    label = "tracing"
    floor = 0.2

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        records = search.pool.records(search.archive)
        near = records["remoteness"] <= _reach(search, _POLISH_REACH)
        iterations = 12 + 2 * len(space.reals)
        usual, most = descent_cost(space, 4), descent_cost(space, iterations)
        count = max(1, size // usual) if left >= usual else 0
        chosen = np.flatnonzero(near & (records["stage"] == SEEN))[:count]
        if not len(chosen):
            return None
        records["stage"][chosen] = BUSY
        return Polish(
            allowance=min(left, 3 * usual * len(chosen) + most),
            tolerance=_POLISH_TOLERANCE if space.objectives > 1 else 1e-12,
            iterations=iterations,
            **search.local(records["row"][chosen]),
        )

    def absorb(self, solve: Polish, outcome: Outcome) -> None:
        self.search.pool.settle(outcome.report["rows"], POLISHED)


class Ends(Part):
    """Find the ends of each polished leaf that touches or nearly touches the front."""

    label = "tracing"
    floor = 0.2

    def __init__(self, search: Knowledge, curves: Curves) -> None:
        super().__init__(search)
        self._curves = curves

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        records = search.pool.records(search.archive)
        ready = (records["stage"] == POLISHED) & (records["row"][:, -1] == 0)
        ready &= records["remoteness"] <= _reach(search, _TRACE_REACH)
        usual = space.objectives * descent_cost(space, 8)
        count = max(1, size // usual) if 2 * left >= usual else 0
        chosen = np.flatnonzero(ready)[:count]
        if not len(chosen):
            return None
        records["stage"][chosen] = BUSY
        most = space.objectives * descent_cost(space, self._curves.iterations)
        allowance = min(left, 2 * usual * len(chosen) + most)
        return self._curves.trace(allowance, records["row"][chosen], chosen[:0], depth=2)

    def absorb(self, solve: Trace, outcome: Outcome) -> None:
        self.search.pool.settle(solve.starts, TRACED)
        if len(outcome.report["segments"]):
            self._curves.replace(solve.subjects, outcome.report["segments"])


class Push(Part):
    """Bridge a gap in the front, then push the new design onto the front."""

    label = "tracing"
    floor = 0.02

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        usual = descent_cost(space, 4)
        if left < usual:
            return None
        designs = search.fresh(bridging(search, max(1, min(size, left) // usual), rng))
        if designs is None:
            return None
        return Polish(
            allowance=min(left, 3 * usual * len(designs.X)),
            tolerance=max(search.tolerance, 1e-6),
            iterations=10 + len(space.reals),
            **search.local(space.void(designs.X)),
        )
