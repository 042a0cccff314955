"""The default search: a root solve, then several parts that share the budget by what they gain."""

from typing import cast

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import Space
from bnb_ray.search.allotment import Allotment, Flight
from bnb_ray.search.archive import Archive
from bnb_ray.search.curves import Curves, Filling, Splitting
from bnb_ray.search.descents import Ends, Polishing, Push
from bnb_ray.search.fallback import Bridge, Stretch, Whole
from bnb_ray.search.memory import leaf_keys
from bnb_ray.search.neighbourhood import Neighbours, Sweep
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.search.pool import SEEN, TRACED
from bnb_ray.search.root import Root
from bnb_ray.search.tree import Tree
from bnb_ray.settings import Settings
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.polish import Local
from bnb_ray.solvers.solve import Outcome, Solve, best_of
from bnb_ray.solvers.tracing import SAME_POINT

# Descents hold dense matrices, so a larger problem is left to the other parts.
_MOST_REALS, _MOST_CONSTRAINTS = 200, 1_000
# An all-integer problem that the budget covers is enumerated: at once up to the first size, else
# after the other parts have had a tenth of its size, or the second number of evaluations.
_SWEPT_AT_ONCE, _SWEPT_AFTER = 300, 100_000
# The search ends when the front has not moved since it had spent one part in this many.
_PATIENCE = 10
# Solves in a row that evaluate nothing, because every design they think of is known.
_MOST_IDLE_SOLVES = 50
_POOL_BACKLOG = 20_000


class Bnb(Knowledge):
    """Decides which part goes next, and how large its solve is.

    Attributes:
        in_flight: The solves submitted and not yet told, oldest first.
        moved_at: The evaluations spent when the front last moved by more than its resolution.
    """

    saved = (
        *Knowledge.saved,
        *("root", "sweep", "parts", "allotment", "in_flight", "asked", "misses"),
        *("moved_at", "idle", "sweeping"),
    )

    def __init__(self, space: Space, settings: Settings, archive: Archive) -> None:
        super().__init__(space, settings, archive)
        self.root, self.sweep, self.curves = Root(self), Sweep(self), Curves(self)
        self.tree, self.whole = Tree(self), Whole(self)
        self.parts = self._parts()
        self.allotment = Allotment(len(self.parts))
        self.in_flight: list[Flight] = []
        self.misses = space.no_rows()
        self.asked = self.moved_at = self.idle = 0
        self.sweeping = False

    def _parts(self) -> dict[str, Part]:
        """The parts that suit the problem, in the order in which they first go."""
        space, curves = self.space, self.curves
        reals, constraints = len(space.reals), len(space.constraint_lower)
        descends = (
            self.settings.tracing and 0 < reals <= _MOST_REALS and constraints <= _MOST_CONSTRAINTS
        )
        suited: dict[str, tuple[Part, object]] = {
            "polishing": (Polishing(self), descends),
            "ends": (Ends(self, curves), descends and space.objectives > 1),
            "splitting": (Splitting(self, curves), descends and space.objectives == 2),
            "neighbours": (Neighbours(self), len(space.integers)),
            "whole": (self.whole, True),
            "tree": (self.tree, True),
            "filling": (Filling(self, curves), descends and space.objectives == 2),
            "bridge": (Bridge(self), space.objectives > 1),
            "stretch": (Stretch(self), space.objectives > 1),
            "push": (Push(self), descends and space.objectives > 1),
        }
        return {name: part for name, (part, suits) in suited.items() if suits}

    def provisional(self) -> Floats:
        return np.concatenate([self.misses, *self.opening[:1]])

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
        rng, size = self.stream(1, self.asked), self._solve_size(left)
        exclusive = not len(self.space.reals) and any(flight.breeds for flight in self.in_flight)
        if exclusive or (self.in_flight and not self.root.done and not self.sweeping):
            return None
        if self._should_sweep(left):
            size = max(size, min(self.space.assignments // 20, self.most_per_solve))
            return self._submitted("sweep", self.sweep.propose(size, left, rng), 1.0)
        if not self.root.done:
            return self._submitted("root", self.root.propose(size, left, rng), 1.0)
        # Early on, what is learnt from each solve matters more than keeping many under way.
        if len(self.in_flight) * size > max(self.spent * self.settings.window / 16, 2 * size):
            return None
        if self.idle > _MOST_IDLE_SOLVES:
            return None
        names, idle = list(self.parts), []
        for number in self.allotment.order():
            part = self.parts[names[number]]
            resting = self._converged() and not isinstance(part, Splitting | Filling)
            if not resting and (solve := part.propose(size, left, rng)) is not None:
                weight = part.floor + part.reach * self.allotment.scores[number] ** 2
                self.allotment.skip(idle, number)
                self.allotment.charge(number, min(solve.allowance, size) / weight)
                return self._submitted(names[number], solve, weight, min(solve.allowance, size))
            idle.append(number)
        return None

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        flight, report = self.in_flight.pop(0), outcome.report
        self.idle = 0 if outcome.evaluations else self.idle + 1
        self._merge(outcome.found)
        if flight.part == "sweep":
            return
        self.seen.add(outcome.keys)
        if isinstance(solve, Local):
            self.votes += report["votes"]
            self.recall.add(report["evaluated"])
            self.pool.learn(report["evaluated"])
        elif flight.part != "filling":
            self._reconsider(self.summary.boldest)
            self.pool.offer(outcome.found)
        if isinstance(solve, Evolve):
            self.pool.offer(report["populations"].reshape(-1, self.space.width))
        if flight.part == "root":
            self.root.absorb(cast(Evolve, solve), outcome)
            if self.root.done:
                self.whole.population = self.root.population
                self.tree.measure(self.root.sample)
                self.tree.plant(self.root.population)
            return
        part, number = self.parts[flight.part], list(self.parts).index(flight.part)
        part.absorb(solve, outcome)
        gain = np.sqrt((np.minimum(self.summary.gaps, 1) ** 2).sum())
        self.allotment.score(
            number, float(gain) / max(outcome.evaluations, 1), part.success(outcome)
        )
        # A solve is charged at least a little, so that one with nothing to do cannot keep its turn.
        self.allotment.charge(
            number, (max(outcome.evaluations, flight.charged / 4) - flight.charged) / flight.weight
        )
        if self.pool.backlog > _POOL_BACKLOG:
            self.pool.records(self.archive)

    def _submitted(
        self, name: str, solve: Solve | None, weight: float, charged: int = 0
    ) -> Solve | None:
        if solve is not None:
            solve.part = {"root": self.root, "sweep": self.sweep, **self.parts}[name].label
            breeds = isinstance(solve, Evolve)
            self.in_flight.append(Flight(name, charged, float(weight), breeds))
        return solve

    def _solve_size(self, left: int) -> int:
        """Solves grow with the evaluations spent, and shrink again towards the end."""
        window = self.settings.window
        smallest = min(max(self.budget // 40, 12), 200)
        return int(
            min(max(smallest, min(self.spent, 4 * left) / (2.5 * window)), self.most_per_solve / 2)
        )

    def _should_sweep(self, left: int) -> bool:
        size = self.space.assignments
        if not self.sweeping and not len(self.space.reals) and size - len(self.seen) <= left:
            early = size <= _SWEPT_AT_ONCE or self.idle > _MOST_IDLE_SOLVES
            self.sweeping = early or self.spent >= min(size / 10, _SWEPT_AFTER)
        return self.sweeping

    def _converged(self) -> bool:
        space = self.space
        least = 5_000 * (1 + len(space.reals)) + min(50 * space.assignments, 200_000)
        return self.summary.size > 0 and self.spent > max(_PATIENCE * self.moved_at, least)

    def _merge(self, rows: Floats) -> None:
        self.merge(rows)
        size, gaps = self.summary.size, self.summary.gaps
        if not size:
            self.misses = best_of(self.space, np.unique(np.vstack([self.misses, rows]), axis=0))
        if not len(gaps):
            return
        self.pool.offer(rows[:0])
        self.curves.archive_changed()
        resolution = SAME_POINT if len(self.space.reals) else 0.0
        if size > self.limit / 2:
            resolution = 2 * self.limit ** (-1 / max(self.space.objectives - 1, 1))
        if gaps.max() > resolution:
            self.moved_at = self.spent

    def _reconsider(self, rows: Floats) -> None:
        """Start afresh on the traced leaves in which `rows` beat what tracing found."""
        if "splitting" in self.parts and len(rows):
            significant = np.sort(self.summary.gaps)[::-1][: len(rows)] > 10 * SAME_POINT
            rows = rows[significant & (self.pool.stages(leaf_keys(self.space, rows)) == TRACED)]
            self.pool.settle(rows[~self.curves.explain(rows)][::-1], SEEN)
