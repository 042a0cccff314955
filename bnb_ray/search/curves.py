"""The traced segments of all leaves, and the part that splits them."""

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.model.space import UNORDERED
from bnb_ray.search.memory import leaf_keys
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.solvers import segments as geometry
from bnb_ray.solvers.gaps import gaps_to
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.segments import Segments
from bnb_ray.solvers.solve import Outcome, Solve
from bnb_ray.solvers.tracing import SAME_POINT, Trace

# A solve tests segments against this many incumbents.
_FRONT_SAMPLE = 400
# The ends of this many leaves are kept, as hints for the next.
_KEPT_ENDS = 50


class Curves:
    """Segments that may still hold part of the front. Each has a number while it lives.

    `ends` has the rows at the ends of the latest traced leaves, `(leaves, objectives, width)`.
    """

    saved = ("segments", "numbers", "busy", "hopes", "made", "ends", "_stale")

    def __init__(self, search: Knowledge) -> None:
        self._search, self._space = search, search.space
        self.segments = geometry.no_segments(search.space)
        self.numbers: Ints = np.empty(0, dtype=np.int64)
        self.busy: Mask = np.empty(0, dtype=bool)
        # By how much each one may better the archive.
        self.hopes: Floats = np.empty(0)
        self.made = 0
        self.ends = np.empty((0, search.space.objectives, search.space.width))
        self._stale = False

    @property
    def smooth(self) -> float:
        """The error below which a segment is not split for now."""
        search = self._search
        return search.tolerance_at(max(search.finest, search.spacing / 15))

    @property
    def sure(self) -> float:
        """The margin below which it is not. A larger one would make filling waste evaluations."""
        return max(2 * self._search.finest, self._search.spacing / 2)

    def archive_changed(self) -> None:
        self._stale = True

    def living(self) -> Segments:
        """The segments, less those that the archive has come to dominate."""
        if self._stale and len(self.segments):
            scale, gaps = self._search.summary.scale, self._search.archive.gaps
            self.hopes = geometry.hopes(self._space, self.segments, scale, gaps)
            self._keep(self.busy | (self.hopes > 0))
        self._stale = False
        return self.segments

    def trace(self, allowance: int, starts: Floats, chosen: Ints, depth: int) -> Trace:
        """A solve that finds the ends from `starts` and splits the `chosen` segments."""
        search = self._search
        self.busy[chosen] = True
        return Trace(
            allowance=allowance,
            subjects=self.numbers[chosen],
            segments=self.segments[chosen],
            hints=self._hints(starts),
            front=self._space.F(search.archive.spread(_FRONT_SAMPLE)).copy(),
            tolerance=search.tolerance,
            smooth=self.smooth,
            sure=self.sure,
            shortest=2 * search.finest,
            iterations=30 + 2 * len(self._space.reals),
            depth=depth,
            split_cost=search.cost(3),
            **search.local(starts),
        )

    def remember(self, ends: Floats) -> None:
        """Keep the ends of the leaves whose ends were all found."""
        self.ends = np.concatenate([self.ends, ends[~ends[..., -1].any(axis=1)]])[-_KEPT_ENDS:]

    def _hints(self, starts: Floats) -> Floats:
        """For each start, the ends of the most alike traced leaf, moved into the start's leaf."""
        space, integers = self._space, self._space.integers
        if not len(self.ends) or not len(starts):
            return space.X(self.ends[:0])
        apart = np.abs(starts[:, None, integers] - self.ends[:, 0, integers])
        spans = np.where(space.kinds == UNORDERED, 1, space.upper - space.lower)[integers]
        hints = space.X(self.ends[np.minimum(apart / spans, 1).sum(axis=2).argmin(axis=1)])
        hints[..., integers] = starts[:, None, integers]
        return hints

    def replace(self, numbers: Ints, segments: Segments) -> None:
        """Put `segments` in place of the numbered ones."""
        self._keep(~np.isin(self.numbers, numbers))
        old = len(self.segments)
        self.segments = np.concatenate([self.segments, segments], dtype=segments.dtype)
        self.numbers = np.concatenate([self.numbers, self.made + np.arange(len(segments))])
        self.busy = np.concatenate([self.busy, np.zeros(len(segments), dtype=bool)])
        self.hopes = np.concatenate([self.hopes, np.ones(len(segments))])
        self.made += len(segments)
        # Symmetric leaves have the same front, and one copy of it is enough. Ends alone prove
        # nothing, so only segments that came from a split are compared.
        ends = [self._space.F(self.segments[end]) for end in ("a", "b")]
        shape = np.hstack([*ends, self.segments["sag"]]) / np.tile(self._search.summary.scale, 3)
        first = np.zeros(len(shape), dtype=bool)
        first[np.unique(keys_of(np.rint(shape / SAME_POINT)), return_index=True)[1]] = True
        first[:old] = True
        self._keep(first | ~self.segments["curvature"].any(axis=1))
        self._stale = True

    def outline(self, segments: Segments) -> Floats:
        """A few predicted points along each of `segments`."""
        return geometry.outline(self._space, segments, np.zeros(2))

    def beyond(self, rows: Floats) -> Floats:
        """How much each row's leaf may add to the traced segments; infinite if there are none.

        That is the row's gap to them or, if it lies in a hole among them, half of that hole.
        """
        if not len(segments := self.living()):
            return np.full(len(rows), np.inf)
        points = self.outline(segments)
        points = points[moocore.is_nondominated(points)]
        front = points[np.argsort(points[:, 0])]
        F, scale = self._space.F(rows), self._search.summary.scale
        gaps = gaps_to(front, F, scale)
        holes = np.pad(
            np.abs(np.diff(front / scale, axis=0)).min(axis=1), 1, constant_values=np.inf
        )
        return np.where(
            gaps > 0, np.maximum(gaps, holes[np.searchsorted(front[:, 0], F[:, 0])] / 2), gaps
        )

    def explain(self, rows: Floats) -> Mask:
        """Whether each row is no better than a segment of its own leaf predicts."""
        space, scale = self._space, self._search.summary.scale
        own = leaf_keys(space, rows)[:, None] == leaf_keys(space, self.segments["a"])
        owners, which = np.nonzero(own)
        segments, points = self.segments[which], space.F(rows)[owners] / scale
        a, b = space.F(segments["a"]) / scale, space.F(segments["b"]) / scale
        along = ((points - a) * [1, -1]).sum(axis=1) / ((b - a) * [1, -1]).sum(axis=1)
        doubt = segments["margin"] + np.abs(segments["sag"] / scale).sum(axis=1)
        nearest = a + along.clip(0, 1)[:, None] * (b - a) - doubt[:, None]
        hopes = np.maximum(nearest, np.minimum(a, b))
        explained = np.zeros(len(rows), dtype=bool)
        explained[owners[(hopes - points).max(axis=1) < 10 * SAME_POINT]] = True
        return explained

    def _keep(self, kept: Mask) -> None:
        if not kept.all():
            self.segments, self.hopes = self.segments[kept], self.hopes[kept]
            self.numbers, self.busy = self.numbers[kept], self.busy[kept]


class Splitting(Part):
    """Split the segments whose interpolation is least accurate."""

    label = "tracing"
    floor = 0.03

    def __init__(self, search: Knowledge, curves: Curves) -> None:
        super().__init__(search)
        self.curves = curves

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, curves = self.search, self.curves
        segments = curves.living()
        lengths = geometry.lengths(self.space, segments, search.summary.scale)
        rough = (
            ~curves.busy
            & geometry.rough(segments, curves.smooth, curves.sure)
            & (lengths > 2 * search.finest)
        )
        usual = search.cost(3)
        if not rough.any() or left < usual:
            return None
        allowance = min(left, max(size, 3 * usual))
        urgency = np.where(
            rough,
            np.minimum(curves.hopes, segments["error"] + segments["margin"]) * np.sqrt(lengths),
            0,
        )
        count = min(max(1, allowance // (2 * usual)), int(rough.sum()))
        chosen = np.argsort(-urgency, kind="stable")[:count]
        return curves.trace(allowance, self.space.no_rows(), chosen, depth=4)

    def absorb(self, solve: Trace, outcome: Outcome) -> None:
        self.curves.replace(solve.subjects, outcome.report["segments"])

    def weight(self, merit: float) -> float:
        # Accuracy adds next to no area, so what counts is whether it can be had.
        return self.floor + max(merit, 2 * self.search.smoothness)
