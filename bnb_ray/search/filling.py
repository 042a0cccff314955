"""Filling: interpolation along traced segments, at one evaluation a point."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.search.curves import Curves
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.solvers import segments as geometry
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.solve import Designs, Outcome, Solve

# A segment is filled to a spacing of no less than this many times its error; late in the run, when
# it is now or never, the second.
_SPACING_PER_ERROR = (100.0, 4.0)
# The share of the budget after which filling has priority, and after which it takes what it can.
_LATE, _LAST = 0.55, 0.85
# Filling aims at this share of the archive's limit.
_FULL = 0.9


class Filling(Part):
    """Interpolate along accurate segments, one evaluation a point, widest spacing first."""

    saved = ("success", "next_mending")
    label = "filling"
    floor = 0.02

    def __init__(self, search: Knowledge, curves: Curves) -> None:
        super().__init__(search)
        self._curves = curves
        self.success = 1.0
        self.next_mending = 0

    def weight(self, merit: float) -> float:
        return self.floor + merit + 2 * self.success**2

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search = self.search
        if search.spent > max(_LATE * search.budget, self.next_mending):
            self.next_mending = search.spent + left // 3 + size
            X = search.archive.dents()
            X = X[~search.seen.holds(keys_of(X))][: min(size, left)]
            if mending := search.fresh(X, subjects=np.full(len(X), -1)):
                return mending
        # Some rounds find every candidate dominated.
        for _ in range(3):
            which, orders = self._next_points(min(size, left))
            if not len(which):
                break
            if (solve := self._worthwhile(which, orders)) is not None:
                return solve
        return None

    def absorb(self, solve: Designs, outcome: Outcome) -> None:
        # A segment that yields infeasible designs is rougher than it seemed: split it and try anew.
        curves, bad = self._curves, outcome.report["rows"][:, -1] > 0
        numbers, inverse, counts = np.unique(
            solve.subjects, return_inverse=True, return_counts=True
        )
        failing = np.isin(curves.numbers, numbers[np.bincount(inverse, bad) > 0.3 * counts])
        lengths = geometry.lengths(self.space, curves.segments[failing], self.search.summary.scale)
        errors = curves.segments["error"]
        errors[failing] = np.maximum(
            errors[failing], lengths / (1 + curves.segments["filled"][failing])
        )
        curves.segments["filled"][failing] = 0
        self.success += 0.4 * (len(self.search.summary.gaps) / len(bad) - self.success)

    def _finest_spacings(self, lengths: Floats, spacings: Floats) -> Floats:
        """The spacing to which each segment is to be filled for now."""
        search, errors = self.search, self._curves.segments["error"]
        late = search.spent > _LATE * search.budget or search.settled
        errors = np.where(errors > search.tolerance, errors, 0)
        finest = _SPACING_PER_ERROR[1] * errors
        if search.spent <= _LAST * search.budget:
            # Coarse filling tells the other parts where the front is, and cannot wait for accuracy.
            finest = np.maximum(finest, np.minimum(_SPACING_PER_ERROR[0] * errors, search.spacing))
        if self._room() <= search.limit // 100 and len(lengths):
            # The archive is full, so only stretches far sparser than the rest are filled.
            order = np.argsort(spacings, kind="stable")
            middle = np.searchsorted(lengths[order].cumsum(), lengths.sum() / 2)
            finest = np.maximum(finest, 2.1 * spacings[order[middle]])
        wanted: Floats = np.maximum(finest, search.finest / 20 if late else search.spacing)
        return wanted

    def _room(self) -> int:
        return int(_FULL * self.search.limit) - self.search.summary.size

    def _next_points(self, count: int) -> tuple[Ints, Ints]:
        """Claim up to `count` points: each one's segment, and its number there, from 1."""
        search, segments = self.search, self._curves.living()
        lengths = geometry.lengths(self.space, segments, search.summary.scale)
        filled = segments["filled"]
        spacings = lengths / 2 ** np.floor(np.log2(filled + 1))
        finest = self._finest_spacings(lengths, spacings)
        count = min(count, max(self._room(), search.limit // 20, 1))
        open_ = np.flatnonzero(~self._curves.busy & (spacings > finest))
        # A handful of points is not worth a solve, until there is nothing else to wait for.
        if (lengths / finest - filled)[open_].sum() < (1e-9 if search.settled else count / 8):
            return open_[:0], open_[:0]
        target = spacings[open_].max()
        while True:
            target /= 1.3
            levels = np.ceil(
                np.log2(np.maximum(lengths[open_] / np.maximum(target, finest[open_]), 1))
            )
            wanted = np.maximum(2 ** levels.astype(np.int64) - 1 - filled[open_], 0)
            if wanted.sum() >= count or target < finest[open_].min():
                break
        which = open_.repeat(wanted)
        orders = (
            filled[which] + 1 + np.arange(len(which)) - (wanted.cumsum() - wanted).repeat(wanted)
        )
        # The widest gaps first. Within a segment that is the order of the numbers.
        widest = np.argsort(-lengths[which] / 2 ** np.floor(np.log2(orders)), kind="stable")[:count]
        filled += np.bincount(which[widest], minlength=len(filled))
        return which[widest], orders[widest]

    def _worthwhile(self, which: Ints, orders: Ints) -> Solve | None:
        """A solve for those of the claimed points that would add to the archive."""
        search, space, scale = self.search, self.space, self.search.summary.scale
        segments, places = self._curves.segments, _halving_sequence(orders)
        used, which = np.unique(which, return_inverse=True)
        hopes = geometry.hopes_at(space, segments[used], which, places, scale)
        wanted = search.archive.gaps(hopes) > 0
        X = geometry.designs_at(space, segments[used], which[wanted], places[wanted])
        return search.fresh(X, subjects=self._curves.numbers[used][which[wanted]])


def _halving_sequence(orders: Ints) -> Floats:
    """1/2, 1/4, 3/4, 1/8, 5/8, ...: van der Corput's sequence, which always halves a widest gap."""
    places = np.zeros(len(orders))
    for bit in range(int(orders.max()).bit_length()):
        places += (orders >> bit & 1) * 0.5 ** (bit + 1)
    return places
