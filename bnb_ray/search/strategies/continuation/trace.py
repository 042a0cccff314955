"""Leaf tracing: find the ends of a leaf's front, then split between them until it is smooth."""

import heapq
import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.lockstep import Task, together
from bnb_ray.numerics.sqp.descent import Descent
from bnb_ray.numerics.sqp.iterate import Goal, Subspace, is_skipped, simulated_near
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.space import VIOLATION, Space
from bnb_ray.search.facts.archive import SAME_POINT
from bnb_ray.search.solves.base import Outcome, Report
from bnb_ray.search.strategies.continuation import halving
from bnb_ray.search.strategies.continuation import segments as geometry
from bnb_ray.search.strategies.continuation.polish import Local
from bnb_ray.search.strategies.continuation.segments import Segments

# At an end, the other objectives must gain this many times what the end's own objective loses.
_END_TRADE = 1e5
# If the other objectives can gain this much, scaled, the end was only weakly Pareto-optimal.
_FREEDOM = 1e-5
# A leap past a kink goes on by this share of the way that the descent has come.
_LEAP = 0.3
# Halving a segment is expected to cut its error by this factor. It is 8 for a parabola, and 4 or
# less at a kink.
_EXPECTED_SHRINK = 4.0
# One lucky midpoint proves little, so an error is never believed to shrink by more than this.
_MOST_SHRINK = 1000.0


@dataclass(kw_only=True)
class Trace(Local):
    """Find the ends of each start's leaf. With two objectives, also split segments, worst first.

    The report's `segments` are all that it was given or made, each whole or as its parts. Its
    `ends` have a row for each start and objective, which is void if the allowance did not cover it.

    Attributes:
        hints: Designs near which the ends may lie, as `(starts, objectives, variables)`. It may be
            empty.
        front: A sample of the archive's objectives. A segment that it dominates is not split.
        tolerance: How near their leaves' fronts the new points should be.
        smooth, sure: A segment is not split if its error is below `smooth` and its margin below
            `sure`.
        shortest: A segment that is shorter than this is not split either.
        iterations: The most iterations that a descent to an end may take.
        depth: The most splits in a row, so that no long chain of descents holds up the run.
        split_cost: The evaluations to set aside for each split.
    """

    segments: Segments
    hints: Floats
    front: Floats
    tolerance: float
    smooth: float
    sure: float
    shortest: float
    iterations: int
    depth: int
    split_cost: int

    def steps(self, ledger: Ledger) -> Steps[Report]:
        tracer = _Tracer(self, ledger)
        evaluated = yield from together(ledger, tracer.tasks, self.recalled)
        for unfinished in list(tracer.descents):
            tracer.join(unfinished, self.depth)
        segments = np.concatenate([np.empty(0), *tracer.segments.values()])
        return {
            "segments": segments.view(self.segments.dtype),
            "ends": tracer.ends,
            "descents": tracer.subspace.descents,
            "evaluated": evaluated,
        }

    def candidates(self, outcome: Outcome) -> Floats:
        return outcome.found if len(self.starts) else outcome.found[:0]


class _Tracer:
    def __init__(self, solve: Trace, ledger: Ledger) -> None:
        self.solve, self.ledger, self.space = solve, ledger, ledger.space
        self.subspace = Subspace(self.space, solve.precision)
        self.segments: dict[int, Floats] = {}
        self.tasks: deque[Task] = deque()
        self._numbers = itertools.count()
        self._rough: list[tuple[float, int, int]] = []
        self._kept = geometry.kept_hessian(self.space)
        self._busy = 0
        self._layout = (self.space.variables, self.space.width, self.space.reals)
        self._across = np.diag(1 / solve.scale)
        # The descents of each start whose ends are still being sought.
        self.descents: dict[int, list[Descent]] = {index: [] for index in range(len(solve.starts))}
        self.ends = np.full((len(solve.starts), self.space.objectives, self.space.width), np.inf)
        for index, objective in itertools.product(self.descents, range(self.space.objectives)):
            self._start(self._find_end(index, objective))
        self._add(geometry.flat(solve.segments).copy(), depth=0)

    def _start(self, task: Task) -> None:
        def counted() -> Task:
            yield from task
            self._busy -= 1
            self._admit()

        self._busy += 1
        self.tasks.append(counted())

    def _admit(self) -> None:
        """Start splits, least accurate first, while the allowance is likely to cover them."""
        while self._rough and (self._busy + 1) * self.solve.split_cost <= self.ledger.left:
            _, number, depth = heapq.heappop(self._rough)
            self._start(self._split(number, depth))

    def _add(self, segments: Floats, depth: int) -> None:
        solve = self.solve
        limits = (solve.smooth, solve.sure, solve.shortest)
        worth = halving.worth_splitting(segments, *self._layout, solve.front, solve.scale, limits)
        for index, rough in enumerate(worth):
            self.segments[number := next(self._numbers)] = segment = segments[index]
            if rough and depth < solve.depth:
                heapq.heappush(self._rough, (-float(segment[halving.MARGIN]), number, depth))
        self._admit()

    def _find_end(self, index: int, objective: int) -> Task:
        space, solve, descents = self.space, self.solve, self.descents[index]
        row = solve.starts[index]
        if len(solve.hints):
            hinted = (yield solve.hints[index, objective][None])[0]
            if hinted[VIOLATION] == 0 and space.F(hinted)[objective] < space.F(row)[objective]:
                row = hinted
        own = np.eye(space.objectives)[objective] / solve.scale
        others = 1 / solve.scale - own
        goal = Goal(own[None], space.F(row).copy(), solve.tolerance / 10, solve.iterations)
        descents.append(descent := Descent(self.subspace, row, goal, solve.hessian))
        yield from descent.run()
        # Where kinks meet, a descent can stop short of the end. Restarting a little further on
        # shows that.
        while descent.kinked:
            start, row = row, descent.best
            ahead = space.X(row) + _LEAP * (space.X(row) - space.X(start))
            leap = Descent(self.subspace, (yield space.legal(ahead)[None])[0], goal)
            descents.append(leap)
            yield from leap.run()
            if (
                leap.best[VIOLATION] > 0
                or not (space.F(row - leap.best) * own).sum() > 100 * _FREEDOM
            ):
                break
            descent = leap
        row = descent.best
        # The objective may be flat in some direction, which the other objectives can then use. A
        # short trial descent shows whether it is.
        for iterations, tolerance in ((2, _FREEDOM / 10), (solve.iterations, goal.tolerance)):
            weights = np.array([others, others + _END_TRADE * own])
            goal = Goal(weights, space.F(row).copy(), tolerance, iterations)
            descents.append(descent := Descent(self.subspace, row, goal))
            yield from descent.run()
            row, before = descent.best, row
            if not (space.F(before - row) * others).sum() > _FREEDOM:
                break
        self.ends[index, objective] = row
        if (self.ends[index, :, VIOLATION] < np.inf).all():
            self.join(index, depth=0)

    def join(self, index: int, depth: int) -> None:
        """Make segments between a start and the best rows that its descents have reached."""
        descents, solve = self.descents.pop(index), self.solve
        if self.space.objectives == 2:
            rows = [solve.starts[index], *(descent.best for descent in descents)]
            knots = np.reshape(_chain(self.space, rows, solve.scale), (-1, self.space.width))
            size = geometry.flat(solve.segments).shape[1]
            self._add(halving.between(knots, self.space.variables, size, solve.scale), depth)

    def _split(self, number: int, depth: int) -> Task:
        space, solve, segment = self.space, self.solve, self.segments[number]

        def place(row: Floats) -> float:
            return halving.place_of(segment, space.variables, row, solve.scale)

        # An accurate segment is halved only to learn its objectives, and needs no descent.
        error = float(segment[halving.ERROR])
        accurate = error <= solve.tolerance
        knot = (yield halving.middle(segment, *self._layout, space.lower, space.upper, accurate))[0]
        if (skipped := knot if is_skipped(knot) else None) is not None:
            knot, accurate = (yield from simulated_near(self.subspace, knot)), False
            knot = space.void(space.X(knot)) if is_skipped(knot) else knot
        regular = 0.15 < place(knot) < 0.85
        if knot[VIOLATION] < np.inf and not (accurate and regular and knot[VIOLATION] == 0):
            aim = space.F(knot)
            if not regular:
                # A guess far from the middle of the objectives is pushed towards it instead.
                a, b = space.F(segment), space.F(segment[space.width :])
                aim = a + min(max(place(knot), 0.3), 0.7) * (b - a)
            descent = self._descent_from(knot, aim, segment)
            if skipped is not None:
                descent.count_from(skipped)
            yield from descent.run()
            if descent.best[VIOLATION] == 0 and 0.05 < place(descent.best) < 0.95:
                knot, hessian = descent.best, descent.hessian.take(self._kept)
                error = max(descent.drop() / _EXPECTED_SHRINK, error / _MOST_SHRINK)
                halving.correct(segment, *self._layout, knot, descent.inward(), hessian, error)
            else:
                # The front has a break here. The guess is used as it is, so that further halving
                # finds the edges.
                regular = False
        del self.segments[number]
        self._add(halving.halves(segment, *self._layout, knot, solve.scale, regular), depth + 1)

    def _descent_from(self, guess: Floats, aim: Floats, segment: Floats) -> Descent:
        """A descent across the front, on the diagonal through `aim`."""
        solve, kept = self.solve, segment[halving.ERROR - len(self._kept) : halving.ERROR]
        goal = Goal(self._across, aim, solve.tolerance / 10, solve.iterations // 2)
        if not kept[0]:
            return Descent(self.subspace, guess, goal, solve.hessian)
        hessian = np.zeros((len(self.space.reals),) * 2)
        hessian.put(self._kept, kept)
        return Descent(self.subspace, guess, goal, hessian, nearby=True)


def _chain(space: Space, rows: list[Floats], scale: Floats) -> list[Floats]:
    """The feasible, distinct, non-dominated `rows`, by first objective."""
    good = [row for row in rows if row[VIOLATION] == 0]
    knots, left, top = [], -np.inf, np.inf
    for (x, y), index in sorted((space.F(row).tolist(), index) for index, row in enumerate(good)):
        if x > left and y < top and max((x - left) / scale[0], (top - y) / scale[1]) > SAME_POINT:
            knots.append(good[index])
            left, top = x, y
    return knots
