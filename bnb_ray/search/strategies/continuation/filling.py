"""The last step of continuation: interpolate along traced segments, one evaluation a point."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.compiled import kernel
from bnb_ray.problem.encoding.space import VIOLATION, Space
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.strategies.continuation import segments as geometry
from bnb_ray.search.strategies.continuation.operator import Operator
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.settings import Settings


class Filling(Operator):
    """Interpolates along accurate segments, widest gap first. Late in a run it also mends dents.

    Attributes:
        success: The share of its recent points that entered the archive.
        next_mending: It looks for dents again once this many evaluations are spent.
    """

    name = label = "filling"
    saved = ("success", "next_mending")
    success, next_mending = 1.0, 0

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return space.objectives == 2

    def weight(self, merit: float) -> float:
        return self.floor + merit + SETTINGS.filling_weight * self.success**2

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, count, solve = self.facts, min(size, allowance), None
        lengths = geometry.lengths(self.space, self.curves.living(), facts.scale)
        due = facts.spent > max(SETTINGS.late * facts.budget, self.next_mending)
        # Dents are shallow and a small budget has few turns, so wide gaps come first.
        if due and not self._has_wide_gaps(lengths):
            self.next_mending = facts.spent + allowance // 3 + size
            X = facts.archive.dents()
            X = X[~facts.seen(X)][:count]
            solve = facts.new_designs(X, subjects=np.full(len(X), -1))
        solve = solve or self._interpolated(lengths, count)
        if solve is not None:
            solve.explores = False
        return solve

    def observe(self, solve: Designs, outcome: Outcome) -> None:
        bad = outcome.report["rows"][:, VIOLATION] > 0
        entered = len(self.facts.added_gaps) / len(bad)
        self.success += SETTINGS.success_rate * (entered - self.success)
        if not bad.any():
            return
        # A segment that gives infeasible designs is less accurate than it seemed, so it is split
        # again.
        curves, segments = self.curves, self.curves.segments
        numbers, places, counts = np.unique(solve.subjects, return_inverse=True, return_counts=True)
        numbers = numbers[np.bincount(places, bad) > SETTINGS.most_infeasible * counts]
        failing = curves.numbered(numbers)
        lengths = geometry.lengths(self.space, segments[failing], self.facts.scale)
        spacings = lengths / (1 + segments["filled"][failing])
        segments["error"][failing] = np.maximum(segments["error"][failing], spacings)
        segments["filled"][failing] = 0

    def _has_wide_gaps(self, lengths: Floats) -> bool:
        """Whether some segment could be filled now, and has wider gaps than the present aim."""
        spacings, finest = self._spacings(lengths)
        return bool((~self.curves.busy & (spacings > np.maximum(finest, self.facts.spacing))).any())

    def _spacings(self, lengths: Floats) -> tuple[Floats, Floats]:
        """Each segment's widest gap, and the spacing to which it is to be filled for now."""
        facts, errors = self.facts, self.curves.segments["error"]
        spacings = lengths / 2 ** np.floor(np.log2(self.curves.segments["filled"] + 1))
        late = facts.spent > SETTINGS.late * facts.budget or facts.settled
        errors = np.where(errors > self.descents.tolerance, errors, 0)
        finest = SETTINGS.spacing_per_error[1] * errors
        if facts.spent <= SETTINGS.last * facts.budget:
            # A rough filling shows the other strategies where the front is, so it does not wait for
            # accuracy.
            finest = np.maximum(
                finest, np.minimum(SETTINGS.spacing_per_error[0] * errors, facts.spacing)
            )
        if self._room() <= facts.archive_limit // 100 and len(lengths):
            # The archive is full, so only stretches far sparser than the rest are filled.
            order = np.argsort(spacings, kind="stable")
            middle = np.searchsorted(lengths[order].cumsum(), lengths.sum() / 2)
            finest = np.maximum(finest, SETTINGS.sparse * spacings[order[middle]])
        least = SETTINGS.late_spacing * facts.finest if late else facts.spacing
        return spacings, np.maximum(finest, least)

    def _room(self) -> int:
        return int(SETTINGS.full * self.facts.archive_limit) - self.facts.front_size

    def _next_points(self, lengths: Floats, count: int) -> tuple[Ints, Ints]:
        """Reserve up to `count` points. Returns each one's segment and number there, from 1."""
        facts, filled = self.facts, self.curves.segments["filled"].astype(np.int64)
        spacings, finest = self._spacings(lengths)
        count = min(count, max(self._room(), facts.archive_limit // 20, 1))
        open_ = np.flatnonzero(~self.curves.busy & (spacings > finest))
        if (lengths / finest - filled)[open_].sum() < (
            1e-9 if facts.settled else SETTINGS.least_share * count
        ):
            return open_[:0], open_[:0]
        which, orders, gaps = _halvings(lengths[open_], filled[open_], finest[open_], count)
        # Take the widest gaps first. Within one segment, that is the order of the points' numbers.
        widest = (-gaps).argsort(kind="stable")[:count]
        which = open_[which[widest]]
        self.curves.segments["filled"] += np.bincount(which, minlength=len(filled))
        return which, orders[widest]

    def _interpolated(self, lengths: Floats, count: int) -> Designs | None:
        """A solve for up to `count` of the next points, except those that are dominated."""
        facts, space, curves = self.facts, self.space, self.curves
        segments, chosen, found = curves.segments, [], 0
        for _ in range(SETTINGS.rounds):
            which, orders = self._next_points(lengths, count - found)
            if not len(which):
                break
            places = _halving_sequence(orders)
            hopes = geometry.hopes_at(space, segments, which, places, facts.scale)
            wanted = facts.archive.gaps(hopes) > 0
            chosen.append((which[wanted], places[wanted]))
            if (found := found + len(chosen[-1][0])) >= SETTINGS.enough * count:
                break
        if not found:
            return None
        which, places = map(np.concatenate, zip(*chosen, strict=True))
        X = geometry.designs_at(space, segments, which, places)
        return facts.new_designs(X, subjects=curves.numbers[which])


@kernel("Tuple((i8[::1], i8[::1], f8[::1]))(f8[::1], i8[::1], f8[::1], i8)")
def _halvings(
    lengths: Floats, filled: Ints, finest: Floats, count: int
) -> tuple[Ints, Ints, Floats]:
    """Find at least `count` further points, unless the segments' `finest` spacings allow fewer.

    Returns each point's segment, its number there, and the width of the gap that it halves.
    """
    totals, gaps = np.zeros(len(lengths), dtype=np.int64), lengths.copy()
    target, least, found = 0.0, np.inf, 0
    for i in range(len(lengths)):
        while 2 * totals[i] + 1 <= filled[i]:
            totals[i], gaps[i] = 2 * totals[i] + 1, gaps[i] / 2
        target, least = max(target, gaps[i]), min(least, finest[i])
    # Lower a common spacing in small steps, until it asks for enough points.
    while found < count and target >= least:
        target, found = target / 1.3, 0
        for i in range(len(lengths)):
            while gaps[i] > max(target, finest[i]):
                totals[i], gaps[i] = 2 * totals[i] + 1, gaps[i] / 2
            found += max(totals[i] - filled[i], 0)
    which, orders = np.empty(found, dtype=np.int64), np.empty(found, dtype=np.int64)
    halved = np.empty(found)
    for i in range(len(lengths) - 1, -1, -1):
        level, gap = totals[i] // 2, 2 * gaps[i]
        for order in range(totals[i], filled[i], -1):
            if order == level:
                level, gap = level // 2, 2 * gap
            found -= 1
            which[found], orders[found], halved[found] = i, order, gap
    return which, orders, halved


@kernel("f8[::1](i8[::1])")
def _halving_sequence(orders: Ints) -> Floats:
    """Van der Corput's sequence, 1/2, 1/4, 3/4, 1/8, ..., which always halves a widest gap."""
    places = np.zeros(len(orders))
    for index, order in enumerate(orders):
        step = 0.5
        while order:
            places[index] += step * (order & 1)
            order, step = order >> 1, step / 2
    return places
