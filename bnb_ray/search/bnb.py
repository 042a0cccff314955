"""The default search: a root solve, then several parts that share the budget by what they gain."""

from typing import cast

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import Space
from bnb_ray.search.allotment import Allotment, Flight
from bnb_ray.search.archive import Archive, ends_of
from bnb_ray.search.curves import Curves, Splitting
from bnb_ray.search.descents import Leaves, Push
from bnb_ray.search.fallback import Bridge, Climbing, Whole
from bnb_ray.search.filling import Filling
from bnb_ray.search.memory import leaf_keys
from bnb_ray.search.neighbourhood import Neighbours
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.search.pool import SEEN, TRACED
from bnb_ray.search.root import Root
from bnb_ray.search.sweep import Sweep
from bnb_ray.search.tree import Tree
from bnb_ray.settings import Settings
from bnb_ray.solvers.climbing import Climb
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.polish import Local
from bnb_ray.solvers.solve import Designs, Outcome, Solve, best_of
from bnb_ray.solvers.tracing import SAME_POINT

# Descents hold dense matrices, so a larger problem is left to the other parts.
_MOST_REALS, _MOST_CONSTRAINTS = 200, 1_000
# An all-integer problem that the budget covers is enumerated: at once up to the first size, else
# after the other parts have had a tenth of its size, or the second number of evaluations.
_SWEPT_AT_ONCE, _SWEPT_AFTER = 300, 100_000
# Solves in a row that evaluate nothing, because every design they think of is known.
_MOST_IDLE_SOLVES = 50
# A part with little weight gets solves down to this share of the usual size, so trying it is cheap.
_SMALLEST_SHARE = 0.5
# A part whose solve used less than this share of the usual size rests, while the evaluations grow
# by as much, and its work gathers: a solve has a cost of its own.
_SLACK = 1 / 16
# How much of the record of descents still counts after each solve that made some.
_DESCENT_MEMORY = 0.7
# Rows offered to the pool wait until it is read, but no more than this many.
_POOL_BACKLOG = 20_000


class Bnb(Knowledge):
    """Decides which part goes next, and how large its solve is.

    Attributes:
        in_flight: The solves submitted and not yet told, oldest first.
        ends: The best row so far in each objective. The archive may merge one into a point beside
            it, and then admit designs that only the lost end dominates.
    """

    saved = (
        *Knowledge.saved,
        *("root", "sweep", "curves", "parts", "allotment", "in_flight", "asked", "misses"),
        *("resting_until", "idle", "sweeping", "ends"),
    )

    def __init__(self, space: Space, settings: Settings, archive: Archive) -> None:
        super().__init__(space, settings, archive)
        self.root, self.sweep, self.curves = Root(self), Sweep(self), Curves(self)
        self.tree, self.whole = Tree(self), Whole(self)
        self.parts = self._parts()
        self.allotment = Allotment(len(self.parts))
        self.resting_until = [0] * len(self.parts)
        self.in_flight: list[Flight] = []
        self.misses = self.ends = space.no_rows()
        self.asked = self.idle = 0
        self.sweeping = False

    def _parts(self) -> dict[str, Part]:
        """The parts that suit the problem, in the order in which they first go."""
        space, curves, push = self.space, self.curves, Push(self)
        reals, constraints = len(space.reals), len(space.constraint_lower)
        small = reals + len(push.sliding) <= _MOST_REALS and constraints <= _MOST_CONSTRAINTS
        descends = self.settings.tracing and reals > 0 and small
        suited: dict[str, tuple[Part, bool]] = {
            "leaves": (Leaves(self, curves), descends),
            "filling": (Filling(self, curves), descends and space.objectives == 2),
            "splitting": (Splitting(self, curves), descends and space.objectives == 2),
            "neighbours": (Neighbours(self), len(space.integers) > 0),
            "whole": (self.whole, True),
            "tree": (self.tree, True),
            "bridge": (Bridge(self), space.objectives > 1),
            "climbing": (Climbing(self), True),
            "push": (push, descends and (len(push.sliding) > 0 or space.objectives > 1)),
        }
        return {name: part for name, (part, suits) in suited.items() if suits}

    def provisional(self) -> Floats:
        return np.concatenate([self.misses, self.ends, *self.opening[:1]])

    def ending(self) -> str:
        if not len(self.space.reals) and (
            self.sweep.done or len(self.seen) == self.space.assignments
        ):
            return "enumerated"
        return "budget" if self.spent >= self.budget or self.opening else "converged"

    def _open(self, rows: Floats) -> None:
        self.seen.add(keys_of(self.space.X(rows)))
        self.root.take(rows)
        self.pool.offer(rows)
        self._merge(rows)

    def _ask(self, left: int) -> Solve | None:
        self.asked += 1
        exclusive = not len(self.space.reals) and any(flight.breeds for flight in self.in_flight)
        if exclusive or (self.in_flight and not self.root.done and not self.sweeping):
            return None
        size = self._solve_size(left)
        if self._should_sweep(left):
            size = max(size, min(self.space.assignments // 20, self.most_per_solve))
            return self._submitted("sweep", self.sweep.propose(size, left, self._rng()))
        if not self.root.done:
            return self._submitted("root", self.root.propose(size, left, self._rng()))
        # Early on, what is learnt from each solve matters more than keeping many under way.
        if len(self.in_flight) * size > max(self.spent * self.settings.window / 32, 2 * size):
            return None
        if self.idle > _MOST_IDLE_SOLVES:
            return None
        rng, names, parts = self._rng(), list(self.parts), list(self.parts.values())
        idle: list[int] = []
        merits = self.allotment.merits().tolist()
        weights = np.array([part.weight(merit) for part, merit in zip(parts, merits, strict=True)])
        for number in self.allotment.order(weights):
            share = max(int(size * min(max(weights[number], _SMALLEST_SHARE), 1)), 1)
            if self.settled:
                resting = not isinstance(parts[number], Splitting | Filling)
            else:
                resting = self.spent < self.resting_until[number]
            if not resting and (solve := parts[number].propose(share, left, rng)) is not None:
                self.allotment.serve(number, idle, weights)
                self.allotment.charge(number, charged := min(solve.allowance, 2 * share))
                return self._submitted(names[number], solve, charged)
            idle.append(number)
        return None

    def _rng(self) -> np.random.Generator:
        return self.stream(1, self.asked)

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        flight = self.in_flight.pop(0)
        self.idle = 0 if outcome.evaluations else self.idle + 1
        self.filling = len(self.curves.segments) > 0
        gain = self._merge(outcome.found, 0.0 if flight.part == "filling" else self.slight)
        if flight.part == "sweep":
            return
        self._learn(flight.part, solve, outcome)
        if flight.part != "root":
            self.parts[flight.part].absorb(solve, outcome)
            self._account(flight, solve, outcome, gain)
            return
        self.root.absorb(cast(Evolve, solve), outcome)
        if self.root.done:
            self.whole.population = self.root.population
            self.tree.measure(self.root.sample)
            self.tree.plant(self.root.population)

    def _learn(self, part: str, solve: Solve, outcome: Outcome) -> None:
        """Take from an outcome what is of use to all parts."""
        report = outcome.report
        self.seen.add(outcome.keys)
        if isinstance(solve, Local):
            self.descents = _DESCENT_MEMORY * self.descents + report["descents"]
            self.recall.add(report["evaluated"])
            if report.get("curvature") is not None:
                self.curvature = report["curvature"]
        elif part != "filling":
            self._reconsider(self.summary.boldest)
            self.pool.offer(outcome.found)
        if isinstance(solve, Evolve | Climb):
            self.pool.offer(report["populations"].reshape(-1, self.space.width))
        if self.pool.backlog > _POOL_BACKLOG:
            self.pool.records(self.archive)

    def _account(self, flight: Flight, solve: Solve, outcome: Outcome, gain: float) -> None:
        part, number = self.parts[flight.part], list(self.parts).index(flight.part)
        # A solve costs at least a little, so that one with nothing to do cannot keep its turn.
        cost = max(outcome.evaluations, min(solve.allowance // 4, 10))
        self.allotment.note(number, gain + part.promised(outcome), cost, self.spent)
        self.allotment.charge(number, cost - flight.charged)
        left = self.budget - self.spent
        if outcome.evaluations < _SLACK * self._solve_size(left) and part is not self.whole:
            self.resting_until[number] = self.spent + int(_SLACK * min(self.spent, left))

    def _submitted(self, name: str, solve: Solve | None, charged: int = 0) -> Solve | None:
        if solve is not None:
            solve.part = {"root": self.root, "sweep": self.sweep, **self.parts}[name].label
            breeds = not isinstance(solve, Designs)
            self.in_flight.append(Flight(name, charged, breeds))
        return solve

    def _solve_size(self, left: int) -> int:
        """Solves grow with the evaluations spent, and shrink again towards the end."""
        window = self.settings.window
        # Each step from a leaf to its neighbour takes several solves in turn, so a run needs about
        # a hundred. One with a small budget makes do with forty, which still fill many workers.
        smallest = min(max(min(self.budget // 40, 50), self.budget // 100, 12), 200)
        return int(
            min(max(smallest, min(self.spent, 4 * left) / (2.5 * window)), self.most_per_solve / 2)
        )

    def _should_sweep(self, left: int) -> bool:
        size = self.space.assignments
        if not self.sweeping and not len(self.space.reals) and size - len(self.seen) <= left:
            early = size <= _SWEPT_AT_ONCE or self.idle > _MOST_IDLE_SOLVES
            self.sweeping = early or self.spent >= min(size / 10, _SWEPT_AFTER)
        return self.sweeping

    def _merge(self, rows: Floats, slight: float = 0.0) -> float:
        """Offer `rows` to the archive. Returns their gain; while it is empty, in violation."""
        self.summary = self.archive.merge(rows, slight)
        size, gaps = self.summary.size, self.summary.gaps
        if not size:
            before = self.misses[:1, -1].min(initial=np.inf)
            self.misses = best_of(self.space, np.concatenate([self.misses, rows]))
            return float(1 - self.misses[0, -1] / before) if len(self.misses) else 0.0
        if len(gaps):
            self.ends = ends_of(self.space, np.concatenate([self.ends, rows]))
            self.pool.offer(rows[:0])
            self.curves.archive_changed()
            resolution = SAME_POINT if len(self.space.reals) else 0.0
            if self.filling:
                resolution = 2 * self.spacing
            if size > self.limit / 2:
                resolution = max(
                    resolution, 2 * self.limit ** (-1 / max(self.space.objectives - 1, 1))
                )
            if gaps.max() > resolution:
                self.moved_at = self.spent
        return self.summary.gain

    def _reconsider(self, rows: Floats) -> None:
        """Start afresh on the traced leaves in which `rows` beat what tracing found."""
        if "splitting" in self.parts and len(rows):
            significant = np.sort(self.summary.gaps)[::-1][: len(rows)] > 10 * SAME_POINT
            rows = rows[significant & (self.pool.stages(leaf_keys(self.space, rows)) == TRACED)]
            if len(rows := rows[~self.curves.explain(rows)]):
                self.pool.settle(rows[::-1], SEEN)
