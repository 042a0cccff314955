"""The archive, which holds the best front so far. On Ray, one actor owns it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import kernel
from bnb_ray.numerics.gaps import area_added, front_of, gaps_to
from bnb_ray.numerics.repeats import near_repeats
from bnb_ray.numerics.sorting import extremes
from bnb_ray.numerics.spacing import evenly_spread, thinned
from bnb_ray.problem.encoding.space import ABSENT, REAL, Space, evaluated, feasible

# Objectives are compared on their leading 42 bits, so that rounding error never decides dominance.
_DROPPED_BITS = 10
# Two points count as one if their integers are equal, their reals agree to `_SAME_DESIGN` of each
# range, and their objectives agree to `SAME_POINT` of the front's extent.
_SAME_DESIGN, SAME_POINT = 1e-5, 1e-6
# A front whose extent is below this share of the objective's typical spread is a single point.
_NO_EXTENT = 1e-9
# Thinning keeps this share of the limit, so that the next merge does not need it again.
_THINNED_SHARE = 0.9
# A summary lists this many of the added rows.
_BOLDEST = 12
# A member that lies less than this behind its neighbours is off by rounding error alone.
_SHALLOWEST_DENT = 2e-9


def default_limit(objectives: int) -> int:
    """The most rows that an archive holds. With over two objectives, merging is slower."""
    return 50_000 if objectives <= 2 else 20_000


@dataclass
class Summary:
    """What one merge did to the archive.

    Attributes:
        size: The number of rows in the archive.
        ideal: The best value of each objective. It is infinite while the archive is empty.
        scale: The extent of the front in each objective, or the objective's typical spread where
            the front has no extent.
        gaps: How far each added point was ahead of the archive, as a share of `scale`.
        gain: The `worth` of the added points.
        boldest: The few added rows that were furthest ahead.
        thinned: Whether the merge dropped non-dominated rows to keep within the limit.
    """

    size: int
    ideal: Floats
    scale: Floats
    gaps: Floats
    gain: float
    boldest: Floats
    thinned: bool


class Frontier(NamedTuple):
    """A copy of the archive's objectives, which answers `gaps` until the next merge."""

    F: Floats
    scale: Floats

    def gaps(self, F: Floats) -> Floats:
        return gaps_to(self.F, _rounded(F), self.scale)


class Archive:
    """At most `limit` non-dominated feasible rows, sorted by their first objective."""

    def __init__(self, space: Space, limit: int) -> None:
        self.space = space
        self._same = _SAME_DESIGN * (space.upper - space.lower) * (space.kinds == REAL)
        self.limit = limit
        self.restore(space.no_rows(), np.zeros(space.objectives))

    def restore(self, rows: Floats, typical: Floats) -> None:
        """Restore the archive from a `snapshot`."""
        self._typical = typical.copy()
        # Rows are appended to `_store`. `_slots` lists the positions of the current members in
        # order, and `_F` has their objectives in the same order.
        self._store, self._used = rows.copy(), len(rows)
        self._slots: Ints = np.arange(len(rows))
        self._F = _rounded(self.space.F(rows))
        self._measure()

    def snapshot(self) -> tuple[Floats, Floats]:
        """Return the rows, and each objective's typical spread."""
        return self._store[self._slots], self._typical

    def merge(self, rows: Floats, slight: float = 0.0) -> Summary:
        """Add those of the `rows` that are feasible and not dominated. Of equal points, one stays.

        A point that is ahead of the archive by no more than `slight` is added, but is no gain.
        """
        space = self.space
        if not self._typical.all() and len(worked := evaluated(rows)):
            spreads = [_typical_spread(values[values != ABSENT]) for values in space.F(worked).T]
            self._typical = np.where(self._typical > 0, self._typical, spreads)
            self._measure()
        rows = feasible(rows)
        F = _rounded(space.F(rows))
        gaps = gaps_to(self._F, F, self._scale)
        if not len(new := (gaps > 0).nonzero()[0]):
            return Summary(len(self._F), self._ideal, self._scale, gaps[:0], 0.0, rows[:0], False)
        new = new[front_of(F.take(new, axis=0))]
        rows, F, gaps = rows.take(new, axis=0), F.take(new, axis=0), gaps[new]
        gain, full = self._worth(F, gaps - slight), self._insert(rows, F)
        boldest = rows.take((-gaps).argsort(kind="stable")[:_BOLDEST], axis=0)
        return Summary(len(self._F), self._ideal, self._scale, gaps, gain, boldest, full)

    def worth(self, F: Floats) -> float:
        """The hypervolume that the points `F` would add to the archive's, in scaled objectives.

        With other than two objectives, the sum of their squared gaps is used in its place.
        """
        F = F[front_of(F)]
        return self._worth(F, self.gaps(F))

    def _worth(self, F: Floats, gaps: Floats) -> float:
        if F.shape[1] != 2 or not len(self._F):
            return float((np.minimum(gaps[gaps > 0], 1) ** 2).sum())
        return area_added(self._F, F.compress(gaps > 0, axis=0), self._scale)

    def gaps(self, F: Floats) -> Floats:
        """How far each point is ahead of the archive, scaled.

        It is negative for a dominated point.
        """
        return self.frontier().gaps(F)

    def frontier(self) -> Frontier:
        return Frontier(self._F, self._scale)

    def dominates(self, F: Floats) -> Mask:
        """Whether each point of `F` is dominated by a member of the archive."""
        F = _rounded(F)
        covered = gaps_to(self._F, F, self._scale) <= 0
        starts = np.searchsorted(self._F[:, 0], F[:, 0], side="left")
        ends = np.searchsorted(self._F[:, 0], F[:, 0], side="right")
        for index in np.flatnonzero(covered & (ends > starts)):
            covered[index] = not (self._F[starts[index] : ends[index]] == F[index]).all(1).any()
        return covered

    def spread(self, count: int, offset: float | None = None) -> Floats:
        """Up to `count` evenly spread members.

        They include the ends, unless there is an `offset`.
        """
        return self._store[self._slots[evenly_spread(self._F / self._scale, count, offset)]]

    def within(self, lower: Floats, upper: Floats, count: int) -> list[Floats]:
        """For each box, up to `count` of the members in it, spread along the front."""
        # A large archive is sampled first. The sample has a member from each stretch of the front
        # along which the integers stay the same.
        integers = self.space.integers
        assignments = self._store[self._slots[:, None], integers]
        sampled = np.ones(len(assignments), dtype=bool)
        sampled[1:] = (assignments[1:] != assignments[:-1]).any(axis=1)
        sampled[:: 1 + len(sampled) // 1000] = True
        slots, assignments = self._slots[sampled], assignments[sampled]
        found = []
        for low, high in zip(lower[:, integers], upper[:, integers], strict=True):
            inside = slots[((assignments >= low) & (assignments <= high)).all(axis=1)]
            picks = np.linspace(0, len(inside) - 1, min(count, len(inside))).astype(np.int64)
            found.append(self._store[inside[picks]])
        return found

    def dents(self) -> Floats:
        """Propose designs to replace the dents of a two-objective front, deepest dent first.

        A dent is a member that lies behind the line between its two neighbours, while its design is
        far from the line between theirs. The design on that line is likely to dominate it.
        """
        scaled, space = self._F / self._scale, self.space
        along, height = scaled[:, 0] - scaled[:, 1], scaled.sum(axis=1)
        shares = (along[1:-1] - along[:-2]) / (along[2:] - along[:-2])
        depths = height[1:-1] - height[:-2] - shares * (height[2:] - height[:-2])
        dented = np.flatnonzero(depths > _SHALLOWEST_DENT)
        dented = dented[np.argsort(-depths[dented], kind="stable")]
        a, member, b = (space.X(self._store)[self._slots[dented + side]] for side in range(3))
        X = a + shares[dented, None] * (b - a)
        spans = np.maximum(space.upper - space.lower, 1e-300)
        astray = np.abs((member - X) / spans).sum(axis=1) > np.abs((b - a) / spans).sum(axis=1) / 10
        return space.legal(X[astray & (a == b)[:, space.integers].all(axis=1)])

    def _insert(self, rows: Floats, F: Floats) -> bool:
        """Add the rows, and return whether the archive had to be thinned."""
        if self._used + len(rows) > len(self._store):
            live = len(self._slots)
            store = np.empty((2 * (live + len(rows)), self.space.width))
            store[:live] = self._store[self._slots]
            self._store, self._used, self._slots = store, live, np.arange(live)
        slots = self._used + np.arange(len(rows))
        self._store[slots], self._used = rows, self._used + len(rows)
        F, slots = np.concatenate([self._F, F]), np.concatenate([self._slots, slots])
        order = front_of(F)
        self._F, self._slots = F.take(order, axis=0), slots[order]
        self._measure()
        if len(self.space.reals) and (repeats := self._near_repeats()).any():
            self._keep(~repeats)
        if full := len(self._F) > self.limit:
            self._keep(thinned(self._F / self._scale, max(2, int(self.limit * _THINNED_SHARE))))
        return full

    def _keep(self, kept: Mask) -> None:
        self._F, self._slots = self._F.compress(kept, axis=0), self._slots[kept]
        self._measure()

    def _measure(self) -> None:
        self._ideal, self._scale = _ideal_and_scale(self._F, self._typical)

    def _near_repeats(self) -> Mask:
        """Where adjacent members differ only by rounding error, mark all of them but one."""
        box = (self.space.lower, self.space.upper, self._same)
        return near_repeats(self._F, self._scale, SAME_POINT, self._store, self._slots, *box)


def _rounded(F: Floats) -> Floats:
    bits = np.array(F, order="C").view(np.int64)
    bits += 1 << (_DROPPED_BITS - 1)
    bits &= -1 << _DROPPED_BITS
    return bits.view(np.float64)


def _typical_spread(values: Floats) -> float:
    """The interquartile range of the values, or their size if that is 0. It is 0 for no values."""
    if not len(values):
        return 0.0
    lower, upper = np.quantile(values, [0.25, 0.75], method="nearest")
    return float(upper - lower or np.abs(values).max() or 1.0)


@kernel("UniTuple(f8[::1], 2)(f8[:, ::1], f8[::1])")
def _ideal_and_scale(F: Floats, typical: Floats) -> tuple[Floats, Floats]:
    ideal, scale = np.empty(len(typical)), np.empty(len(typical))
    for k in range(len(typical)):
        low, high = extremes(F[:, k])
        stand_in = typical[k] if typical[k] > 0 else 1.0
        ideal[k], scale[k] = low, high - low if high - low > _NO_EXTENT * typical[k] else stand_in
    return ideal, scale
