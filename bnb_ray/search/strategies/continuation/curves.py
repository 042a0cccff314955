"""The traced segments of all leaves."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.gaps import front_of, gaps_to
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.problem.encoding.space import UNORDERED, VIOLATION
from bnb_ray.search.facts.archive import SAME_POINT
from bnb_ray.search.facts.leaves import leaf_keys
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.state import Stateful
from bnb_ray.search.strategies.continuation import segments as geometry
from bnb_ray.search.strategies.continuation.descents import Descents
from bnb_ray.search.strategies.continuation.segments import Segments
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.search.strategies.continuation.trace import Trace


class Curves(Stateful):
    """The segments that may still hold part of the front.

    Attributes:
        numbers: A number for each segment, by which solves refer to it. `made` is the next one.
        busy: Whether a solve in flight is splitting each segment.
        hopes: How far each segment may be ahead of the archive, by an optimistic estimate.
        stale: Whether the archive has changed since the `hopes` were measured.
        ends: The rows at the ends of the latest traced leaves, as `(leaves, objectives, width)`.
    """

    saved = ("segments", "numbers", "busy", "hopes", "made", "ends", "stale")

    def __init__(self, facts: Facts, descents: Descents) -> None:
        self._facts, self._descents, self._space = facts, descents, facts.space
        self.segments = geometry.no_segments(facts.space)
        self.numbers: Ints = np.empty(0, dtype=np.int64)
        self.busy: Mask = np.empty(0, dtype=bool)
        self.hopes: Floats = np.empty(0)
        self.made = 0
        self.ends = np.empty((0, facts.space.objectives, facts.space.width))
        self.stale = False

    @property
    def smooth(self) -> float:
        """The error below which a segment is not split for now."""
        facts = self._facts
        return self._descents.tolerance_at(
            max(facts.finest, SETTINGS.spacing_ahead * facts.spacing)
        )

    @property
    def sure(self) -> float:
        """The margin below which a segment is not split. Filling a wider one wastes evaluations."""
        return max(2 * self._facts.finest, self._facts.spacing / 2)

    def living(self) -> Segments:
        """Drop the segments that the archive has come to dominate, and return the rest."""
        if self.stale and len(self.segments):
            scale, gaps = self._facts.scale, self._facts.archive.gaps
            self.hopes = geometry.hopes(self._space, self.segments, scale, gaps)
            self._keep(self.busy | (self.hopes > 0))
        self.stale = False
        return self.segments

    def trace(self, allowance: int, starts: Floats, chosen: Ints) -> Trace:
        """A solve that finds the ends from `starts` and splits the `chosen` segments."""
        facts, descents = self._facts, self._descents
        self.busy[chosen] = True
        return Trace(
            allowance=allowance,
            subjects=self.numbers[chosen],
            segments=self.segments.take(chosen),
            hints=self._hints(starts),
            front=self._space.F(facts.archive.spread(SETTINGS.front_sample)).copy(),
            tolerance=descents.tolerance,
            smooth=self.smooth,
            sure=self.sure,
            shortest=2 * facts.finest,
            iterations=int(descents.iterations(SETTINGS.longest_end)),
            depth=SETTINGS.depths[not len(starts)],
            split_cost=descents.cost(SETTINGS.usual_split),
            **descents.fields(starts),
        )

    def remember(self, ends: Floats) -> None:
        """Keep these `ends` as hints for later leaves, where all of a leaf's ends were found."""
        self.ends = np.concatenate([self.ends, ends[~ends[..., VIOLATION].any(axis=1)]])[
            -SETTINGS.kept_ends :
        ]

    def _hints(self, starts: Floats) -> Floats:
        """For each start, the ends of the most similar traced leaf, with the start's integers."""
        space, integers = self._space, self._space.integers
        if not len(self.ends) or not len(starts):
            return space.X(self.ends[:0])
        apart = np.abs(starts[:, None, integers] - self.ends[:, 0, integers])
        spans = np.where(space.kinds == UNORDERED, 1, space.upper - space.lower)[integers]
        hints = space.X(self.ends[np.minimum(apart / spans, 1).sum(axis=2).argmin(axis=1)])
        hints[..., integers] = starts[:, None, integers]
        return hints

    def numbered(self, numbers: Ints) -> Mask:
        """Whether each segment has one of these numbers."""
        marks = np.zeros(self.made + 1, dtype=bool)
        marks[numbers] = True
        return marks[self.numbers]

    def replace(self, numbers: Ints, segments: Segments) -> None:
        """Put `segments` in place of the numbered ones."""
        self._keep(~self.numbered(numbers))
        old = len(self.segments)
        both = np.concatenate([geometry.flat(self.segments), geometry.flat(segments)])
        self.segments = both.reshape(-1).view(segments.dtype)
        self.numbers = np.concatenate([self.numbers, self.made + np.arange(len(segments))])
        self.busy = np.concatenate([self.busy, np.zeros(len(segments), dtype=bool)])
        self.hopes = np.concatenate([self.hopes, np.ones(len(segments))])
        self.made += len(segments)
        # Symmetric leaves have the same front, and one copy of it is enough. Equal ends do not
        # prove that two fronts are equal, so only segments that came from a split are compared.
        ends = [self._space.F(self.segments[end]) for end in ("a", "b")]
        shape = np.array([*ends, self.segments["sag"]]) / (SAME_POINT * self._facts.scale)
        keys = keys_of(np.rint(shape).transpose(1, 0, 2).reshape(-1, 6))
        first = first_of_equals(keys)
        first[:old] = True
        self._keep(first | (self.segments["hessian"][:, 0] == 0))
        self.stale = True

    def outline(self, segments: Segments) -> Floats:
        """A few predicted points along each of `segments`."""
        return geometry.outline(self._space, segments, np.zeros(2))

    def beyond(self, rows: Floats) -> Floats:
        """How much each row's leaf may add to the traced segments; infinite if there are none.

        That is how far the row is ahead of them or, if it lies in a hole between them, half that
        hole.
        """
        if not len(segments := self.living()):
            return np.full(len(rows), np.inf)
        points = self.outline(segments)
        front = points[front_of(points)]
        F, scale = self._space.F(rows), self._facts.scale
        gaps = gaps_to(front, F, scale)
        holes = np.full(len(front) + 1, np.inf)
        holes[1:-1] = np.minimum(*np.abs((front[1:] - front[:-1]) / scale).T)
        return np.where(
            gaps > 0, np.maximum(gaps, holes[np.searchsorted(front[:, 0], F[:, 0])] / 2), gaps
        )

    def explain(self, rows: Floats) -> Mask:
        """Whether each row is no better than a segment of its own leaf predicts."""
        space, scale = self._space, self._facts.scale
        own = leaf_keys(space, rows)[:, None] == leaf_keys(space, self.segments["a"])
        owners, which = np.nonzero(own)
        segments, points = self.segments[which], space.F(rows)[owners] / scale
        a, b = space.F(segments["a"]) / scale, space.F(segments["b"]) / scale
        along = ((points - a) * [1, -1]).sum(axis=1) / ((b - a) * [1, -1]).sum(axis=1)
        doubt = segments["margin"] + np.abs(segments["sag"] / scale).sum(axis=1)
        nearest = a + along.clip(0, 1)[:, None] * (b - a) - doubt[:, None]
        hopes = np.maximum(nearest, np.minimum(a, b))
        explained = np.zeros(len(rows), dtype=bool)
        explained[owners[(hopes - points).max(axis=1) < SETTINGS.significant]] = True
        return explained

    def _keep(self, kept: Mask) -> None:
        if not kept.all():
            self.segments, self.hopes = self.segments.compress(kept), self.hopes[kept]
            self.numbers, self.busy = self.numbers[kept], self.busy[kept]
