"""Leaf tracing: find the ends of a leaf's front, then split what lies between until it is smooth."""

import functools
import heapq
import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import Space
from bnb_ray.solvers import segments as geometry
from bnb_ray.solvers.gaps import gaps_to
from bnb_ray.solvers.lockstep import Task, together
from bnb_ray.solvers.polish import Local
from bnb_ray.solvers.segments import Segments
from bnb_ray.solvers.solve import Ledger, Report, Steps
from bnb_ray.solvers.sqp import Descender, Descent, Goal

# At an end, the other objectives may gain this many times what the end's own one loses.
_END_TRADE = 1e5
# A gain of this much, scaled, shows that an end was only weakly optimal.
_FREEDOM = 1e-5
# Points nearer than this, scaled, are one point.
SAME_POINT = 1e-6
# Halving a segment shrinks a parabola's error 8 times, and a kink's 4 times or less.
_EXPECTED_SHRINK = 4.0
# One lucky midpoint proves little, so an error is never believed to shrink by more than this.
_MOST_SHRINK = 1000.0


def descent_cost(space: Space, iterations: float) -> int:
    """The evaluations of a descent of so many iterations, about."""
    return int(iterations * (len(space.reals) + 2))


@dataclass(kw_only=True)
class Trace(Local):
    """Find the ends of each start's leaf; with two objectives, also split segments, worst first.

    Reports `segments`: all that came in or arose, each whole or as its parts.

    Attributes:
        front: A sample of the archive's objectives. What it dominates is not split.
        tolerance: How near their leaves' fronts the new points should be.
        smooth: A segment with a smaller error is not split.
        shortest: Nor is a shorter one.
        iterations: The most that a descent to an end may take.
        depth: The most splits in a row, so that no long chain of descents holds up the run.
    """

    segments: Segments
    front: Floats
    tolerance: float
    smooth: float
    shortest: float
    iterations: int
    depth: int

    def steps(self, ledger: Ledger) -> Steps[Report]:
        tracer = _Tracer(self, ledger)
        evaluated = yield from together(ledger, tracer.tasks, self.known)
        return {
            "segments": np.array(list(tracer.segments.values()), dtype=self.segments.dtype),
            "votes": tracer.descender.votes,
            "descents": tracer.descender.descents,
            "evaluated": evaluated,
        }


class _Tracer:
    def __init__(self, solve: Trace, ledger: Ledger) -> None:
        self.solve, self.ledger, self.space = solve, ledger, ledger.space
        self.descender = Descender(self.space, self.space.reals, solve.precision)
        self.segments: dict[int, np.void] = {}
        self.tasks: deque[Task] = deque()
        self._numbers = itertools.count()
        self._rough: list[tuple[float, int, int]] = []
        self._kept = geometry.kept_curvature(self.space)
        self._busy = 0
        self._gaps = functools.partial(gaps_to, solve.front, scale=solve.scale)
        for index in range(len(solve.starts)):
            ends: list[Floats] = []
            for objective in range(self.space.objectives):
                self._start(self._find_end(index, objective, ends))
        self._add(solve.segments, depth=0)

    def _start(self, task: Task) -> None:
        def counted() -> Task:
            yield from task
            self._busy -= 1
            self._admit()

        self._busy += 1
        self.tasks.append(counted())

    def _admit(self) -> None:
        """Start splits, roughest first, while the allowance is likely to see them through."""
        while self._rough and (self._busy + 1) * descent_cost(self.space, 3) <= self.ledger.left:
            _, number, depth = heapq.heappop(self._rough)
            self._start(self._split(number, depth))

    def _add(self, segments: Segments, depth: int) -> None:
        solve = self.solve
        rough = (segments["error"] > solve.smooth) & (depth < solve.depth)
        if rough.any():
            rough &= geometry.hopes(self.space, segments, solve.scale, self._gaps) > 0
            rough &= geometry.lengths(self.space, segments, solve.scale) > solve.shortest
        for segment, is_rough in zip(segments, rough, strict=True):
            self.segments[number := next(self._numbers)] = segment
            if is_rough:
                heapq.heappush(self._rough, (-segment["error"], number, depth))
        self._admit()

    def _find_end(self, index: int, objective: int, ends: list[Floats]) -> Task:
        space, solve = self.space, self.solve
        start = row = solve.starts[index]
        own = np.eye(space.objectives)[objective] / solve.scale
        others = 1 / solve.scale - own
        goal = Goal(own[None], space.F(row).copy(), solve.tolerance / 10, solve.iterations)
        yield from (descent := Descent(self.descender, row, goal, solve.curvature)).run()
        row = descent.best
        # Where the objective leaves freedom, the others use it. A short trial shows whether it does.
        for iterations, tolerance in ((2, _FREEDOM / 10), (solve.iterations, goal.tolerance)):
            weights = np.array([others, others + _END_TRADE * own])
            goal = Goal(weights, space.F(row).copy(), tolerance, iterations)
            yield from (descent := Descent(self.descender, row, goal)).run()
            row, before = descent.best, row
            if not (space.F(before - row) * others).sum() > _FREEDOM:
                break
        ends.append(row)
        if len(ends) == space.objectives == 2:
            knots = _chain(space, [*ends, start], solve.scale)
            pieces = [self._unknown_between(a, b) for a, b in itertools.pairwise(knots)]
            self._add(np.array(pieces, dtype=solve.segments.dtype), depth=0)

    def _unknown_between(self, a: Floats, b: Floats) -> tuple[object, ...]:
        """A segment of which only the ends are known."""
        across, down = np.abs(self.space.F(b) - self.space.F(a)) / self.solve.scale
        return (a, b, 0, 0, 0, 0, (across + down) / 4, min(across, down) / 2, 0)

    def _split(self, number: int, depth: int) -> Task:
        space, solve, segment = self.space, self.solve, self.segments[number]
        scale = solve.scale
        a, b, reals = segment["a"], segment["b"], space.reals
        Fa, Fb = space.F(a), space.F(b)
        along = np.array([1, -1]) / scale
        extent = ((Fb - Fa) * along).sum()

        def place(row: Floats) -> float:
            return float(((space.F(row) - Fa) * along).sum() / extent)

        middle = (space.X(a) + space.X(b)) / 2
        X = middle.copy()
        X[reals] += segment["bend"]
        guess = (yield np.minimum(np.maximum(X, space.lower), space.upper)[None])[0]
        if guess[-1] == np.inf:
            del self.segments[number]
            return
        # A guess far from the middle of the objectives is pushed towards it instead.
        regular = 0.15 < place(guess) < 0.85
        aim = Fa + min(max(place(guess), 0.3), 0.7) * (Fb - Fa)
        curvature, nearby = solve.curvature, bool(segment["curvature"].any())
        if nearby:
            curvature = np.zeros((len(reals), len(reals)))
            curvature.flat[self._kept] = segment["curvature"]
        origin = space.F(guess).copy() if regular else aim
        goal = Goal(np.diag(1 / scale), origin, solve.tolerance / 10, solve.iterations // 2)
        yield from (descent := Descent(self.descender, guess, goal, curvature, nearby)).run()
        knot, filled = descent.best, segment["filled"] // 2
        if knot[-1] > 0 or not 0.05 < place(knot) < 0.95:
            # The front breaks here. The guess then stands in, so that halving finds the edges.
            knot, regular = guess, False
        if regular:
            sag = space.F(knot) - (Fa + Fb) / 2
            surprise = (sag - segment["sag"]) / scale
            normal = np.abs(Fb - Fa)[::-1] / scale[::-1] / extent
            error = max(descent.drop() / _EXPECTED_SHRINK, segment["error"] / _MOST_SHRINK)
            margin = abs((surprise * normal).sum()) / 4 + segment["margin"] / 32 + error
            bend, shift = (knot[reals] - middle[reals]) / 4, descent.inward() / 4
            shared = (descent.curvature.flat[self._kept], error, margin, filled)
            pieces = []
            for p, q in ((a, knot), (knot, b)):
                # A real that is equal at both ends, as on a bound, stays so between them.
                moves = p[reals] != q[reals]
                pieces.append((p, q, bend * moves, sag / 4, shift * moves, *shared))
        else:
            pieces = [self._unknown_between(a, knot), self._unknown_between(knot, b)]
        pieces = [piece for piece in pieces if _trade_off(space, piece[0], piece[1])]
        del self.segments[number]
        self._add(np.array(pieces, dtype=self.solve.segments.dtype), depth + 1)


def _trade_off(space: Space, a: Floats, b: Floats) -> bool:
    """Whether `a` is better in the first objective and `b` in the second."""
    first = space.variables
    return bool(a[first] < b[first] and a[first + 1] > b[first + 1])


def _chain(space: Space, rows: list[Floats], scale: Floats) -> list[Floats]:
    """The feasible, distinct, non-dominated `rows`, by first objective."""
    knots: list[Floats] = []
    for row in sorted((row for row in rows if row[-1] == 0), key=lambda row: tuple(space.F(row))):
        if knots and not _trade_off(space, knots[-1], row):
            continue
        if not knots or (np.abs(space.F(row) - space.F(knots[-1])) / scale).max() > SAME_POINT:
            knots.append(row)
    return knots
