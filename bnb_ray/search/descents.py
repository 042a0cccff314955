"""The parts that descend: polishing leaves and finding their ends, and pushing bridges."""

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.model.space import ORDERED
from bnb_ray.search.curves import Curves
from bnb_ray.search.fallback import bridging
from bnb_ray.search.memory import Seen
from bnb_ray.search.nodes import Records
from bnb_ray.search.parts import Knowledge, Part, drawn
from bnb_ray.search.pool import BUSY, ON_FRONT, POLISHED, SEEN, TRACED
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.polish import Polish
from bnb_ray.solvers.solve import Outcome, Solve
from bnb_ray.solvers.tracing import Trace, descent_cost

# Polishing only has to tell a leaf that touches the front from one that does not.
_POLISH_TOLERANCE = 1e-5
# The weight of this part while a leaf on the front awaits it, if descents work and leaves last.
_FINISHING = 8.0
# A polished leaf at most this remote touches the front, as near as can be told.
_TOUCHING = 0.1
# A polished leaf is this many times as remote as it looks, beside one that may yet improve.
_POLISHED_HANDICAP = 4.0
# A leaf is left alone if it is more remote than this: at the start of the run, and at its end.
_REACH = (10.0, 100.0)
# An ordered integer with at least this many values behaves much like a real.
_WIDE = 50
# The finite-difference step is chosen by a vote among this many designs.
_PRECISION_TESTS = 5


class Leaves(Part):
    """Polish the best design of each promising leaf; find the ends of those near the front."""

    saved = ("traced", "lasting", "urgent")
    label = "tracing"
    floor = 0.1

    def __init__(self, search: Knowledge, curves: Curves) -> None:
        super().__init__(search)
        self._curves = curves
        # How many leaves were traced, the share of them still near the front, and whether any
        # leaf on the front awaits its turn.
        self.traced, self.lasting, self.urgent = 0, 1.0, True

    def weight(self, merit: float) -> float:
        # Tracing a leaf finishes it, which is worth more than the area it adds, if the leaf lasts.
        finishing = _FINISHING * self.urgent * self.search.smoothness * self.lasting**2
        return self.floor + max(merit, finishing)

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        records = search.pool.records(search.archive)
        remoteness = records["remoteness"]
        near = np.bincount(records["stage"][remoteness <= ON_FRONT], minlength=BUSY + 1)
        self.lasting = min(1.0, float(near[TRACED] + near[BUSY] + 3) / (self.traced + 3))
        self.urgent = bool(near[SEEN] + near[POLISHED])
        reach = _REACH[0] * (_REACH[1] / _REACH[0]) ** (search.spent / search.budget)
        unpolished = np.flatnonzero((records["stage"] == SEEN) & (remoteness <= reach))
        ready = (records["stage"] == POLISHED) & (records["row"][:, -1] == 0)
        ready &= (remoteness * _POLISHED_HANDICAP <= reach) & (space.objectives > 1)
        usual = space.objectives * search.cost(6 + len(space.reals) / 2)
        if usual > size and len(space.integers):
            # Tracing is dear here, so first make sure that no neighbour is simply better.
            ready &= records["effort"] >= min(2 * len(space.integers), usual / 4)
        # The nearest unpolished leaf may turn out better, so a polished one must be much nearer.
        rival = remoteness[unpolished[0]] / _POLISHED_HANDICAP if len(unpolished) else np.inf
        untraced = np.flatnonzero(ready & (remoteness <= max(rival, _TOUCHING)))
        if len(untraced) and 2 * left >= usual:
            novelty = self._curves.beyond(records["row"][untraced])
            if rival > 0 or novelty.max() > 2 * search.spacing:
                worth = np.minimum(novelty, 0.1) * rng.uniform(0.5, 1, len(untraced))
                order = np.argsort(0.01 * remoteness[untraced] - worth, kind="stable")
                return self._ends(
                    records, untraced[order[: max(1, 2 * size // usual)]], usual, left
                )
        return self._polish(records, unpolished, size, left)

    def absorb(self, solve: Polish | Trace, outcome: Outcome) -> None:
        if isinstance(solve, Polish):
            self.search.votes += outcome.report["votes"]
            self.search.pool.learn(outcome.report["evaluated"])
            self.search.pool.settle(outcome.report["rows"], POLISHED)
            return
        self.search.pool.settle(solve.starts, TRACED)
        self._curves.remember(outcome.report["ends"])
        self.search.pool.offer(outcome.found)
        if len(outcome.report["segments"]):
            self._curves.replace(solve.subjects, outcome.report["segments"])

    def promised(self, outcome: Outcome) -> float:
        segments = outcome.report.get("segments", ())
        return self.search.archive.worth(self._curves.outline(segments)) if len(segments) else 0.0

    def _polish(self, records: Records, candidates: Ints, size: int, left: int) -> Solve | None:
        space = self.space
        iterations = 12 + 2 * len(space.reals)
        usual, most = self.search.cost(3 + len(space.reals) / 8), descent_cost(space, iterations)
        chosen = candidates[: max(1, size // usual)]
        if not len(chosen) or left < descent_cost(space, 2):
            return None
        records["stage"][chosen] = BUSY
        return Polish(
            allowance=min(left, 3 * usual * len(chosen) + most),
            tolerance=max(_POLISH_TOLERANCE, self.search.tolerance)
            if space.objectives > 1
            else 1e-12,
            iterations=iterations,
            sliding=chosen[:0],
            tests=max(0, _PRECISION_TESTS - int(self.search.votes.sum())),
            **self.search.local(records["row"][chosen]),
        )

    def _ends(self, records: Records, chosen: Ints, usual: int, left: int) -> Solve:
        chosen = chosen[: max(1, left // usual)]
        records["stage"][chosen] = BUSY
        self.traced += len(chosen)
        allowance = min(left, usual * (2 * len(chosen) + 2))
        return self._curves.trace(allowance, records["row"][chosen], chosen[:0], depth=2)


class Push(Part):
    """Bridge a gap in the front, then push the new design onto the front.

    Wide integers slide along with the reals, and so also carry the pool's designs across leaves.
    """

    saved = ("slid",)
    label = "tracing"
    floor = 0.02

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        space, self.slid = self.space, Seen()
        self.sliding = np.flatnonzero(
            (space.kinds == ORDERED) & (space.upper - space.lower >= _WIDE)
        )

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        usual = search.cost(4) + 6 * (len(self.sliding) + len(space.reals)) * bool(
            len(self.sliding)
        )
        count = max(1, min(size, left) // usual)
        bridges = search.fresh(bridging(search, count, rng)) if left >= usual else None
        starts = space.no_rows() if bridges is None else space.void(bridges.X)
        if len(self.sliding) and len(starts) < count and left >= usual:
            records = search.pool.records(search.archive)
            picks = np.unique(drawn(rng, 1 / (1 + records["remoteness"]), count - len(starts)))
            rows = records["row"][picks]
            starts = np.concatenate([starts, rows[self.slid.add(keys_of(space.X(rows)))]])
        if not len(starts):
            return None
        return Polish(
            allowance=min(left, 3 * usual * len(starts)),
            tolerance=max(search.tolerance, 1e-6),
            iterations=12 + len(space.reals),
            sliding=self.sliding,
            tests=0,
            **search.local(starts),
        )

    def absorb(self, solve: Polish, outcome: Outcome) -> None:
        self.search.pool.offer(outcome.report["rows"])
