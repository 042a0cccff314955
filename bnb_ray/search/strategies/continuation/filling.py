"""The last step: interpolation along traced segments, at one evaluation a point."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.space import Space
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.strategies.continuation import segments as geometry
from bnb_ray.search.strategies.continuation.operator import Operator
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.settings import Settings


class Filling(Operator):
    """Interpolates along accurate segments, widest spacing first. Late on, it also mends dents.

    Attributes:
        success: The share of its recent points that entered the archive.
        next_mending: The evaluations after which to look for dents again.
    """

    name = label = "filling"
    saved = ("success", "next_mending")
    success, next_mending = 1.0, 0

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return space.objectives == 2

    def weight(self, merit: float) -> float:
        return SETTINGS.filling_floor + merit + SETTINGS.filling_weight * self.success**2

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, count, solve = self.facts, min(size, allowance), None
        if facts.spent > max(SETTINGS.late * facts.budget, self.next_mending):
            self.next_mending = facts.spent + allowance // 3 + size
            X = facts.archive.dents()
            X = X[~facts.known(X)][:count]
            solve = facts.new_designs(X, subjects=np.full(len(X), -1))
        for _ in range(SETTINGS.rounds):
            if solve is not None or not len((claimed := self._next_points(count))[0]):
                break
            solve = self._worthwhile(*claimed)
        if solve is not None:
            solve.explores = False
        return solve

    def observe(self, solve: Designs, outcome: Outcome) -> None:
        # A segment that yields infeasible designs is rougher than it seemed: split it and try anew.
        curves, bad = self.curves, outcome.report["rows"][:, -1] > 0
        numbers, inverse, counts = np.unique(
            solve.subjects, return_inverse=True, return_counts=True
        )
        failing = np.isin(
            curves.numbers, numbers[np.bincount(inverse, bad) > SETTINGS.most_infeasible * counts]
        )
        lengths = geometry.lengths(self.space, curves.segments[failing], self.facts.scale)
        errors = curves.segments["error"]
        errors[failing] = np.maximum(
            errors[failing], lengths / (1 + curves.segments["filled"][failing])
        )
        curves.segments["filled"][failing] = 0
        self.success += SETTINGS.success_rate * (
            len(self.facts.added_gaps) / len(bad) - self.success
        )

    def _finest_spacings(self, lengths: Floats, spacings: Floats) -> Floats:
        """The spacing to which each segment is to be filled for now."""
        facts, errors = self.facts, self.curves.segments["error"]
        late = facts.spent > SETTINGS.late * facts.budget or facts.settled
        errors = np.where(errors > self.descents.tolerance, errors, 0)
        finest = SETTINGS.spacing_per_error[1] * errors
        if facts.spent <= SETTINGS.last * facts.budget:
            # Coarse filling tells the others where the front is, and cannot wait for accuracy.
            finest = np.maximum(
                finest, np.minimum(SETTINGS.spacing_per_error[0] * errors, facts.spacing)
            )
        if self._room() <= facts.archive_limit // 100 and len(lengths):
            # The archive is full, so only stretches far sparser than the rest are filled.
            order = np.argsort(spacings, kind="stable")
            middle = np.searchsorted(lengths[order].cumsum(), lengths.sum() / 2)
            finest = np.maximum(finest, SETTINGS.sparse * spacings[order[middle]])
        wanted: Floats = np.maximum(
            finest, SETTINGS.late_spacing * facts.finest if late else facts.spacing
        )
        return wanted

    def _room(self) -> int:
        return int(SETTINGS.full * self.facts.archive_limit) - self.facts.front_size

    def _next_points(self, count: int) -> tuple[Ints, Ints]:
        """Claim up to `count` points: each one's segment, and its number there, from 1."""
        facts, segments = self.facts, self.curves.living()
        lengths = geometry.lengths(self.space, segments, facts.scale)
        filled = segments["filled"]
        spacings = lengths / 2 ** np.floor(np.log2(filled + 1))
        finest = self._finest_spacings(lengths, spacings)
        count = min(count, max(self._room(), facts.archive_limit // 20, 1))
        open_ = np.flatnonzero(~self.curves.busy & (spacings > finest))
        if (lengths / finest - filled)[open_].sum() < (
            1e-9 if facts.settled else SETTINGS.least_share * count
        ):
            return open_[:0], open_[:0]
        # Lower a common spacing in small steps, until it asks for enough points.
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

    def _worthwhile(self, which: Ints, orders: Ints) -> Designs | None:
        """A solve for those of the claimed points that would add to the archive."""
        facts, space, scale = self.facts, self.space, self.facts.scale
        segments, places = self.curves.segments, _halving_sequence(orders)
        used, which = np.unique(which, return_inverse=True)
        hopes = geometry.hopes_at(space, segments[used], which, places, scale)
        wanted = facts.archive.gaps(hopes) > 0
        X = geometry.designs_at(space, segments[used], which[wanted], places[wanted])
        return facts.new_designs(X, subjects=self.curves.numbers[used][which[wanted]])


def _halving_sequence(orders: Ints) -> Floats:
    """1/2, 1/4, 3/4, 1/8, 5/8, ...: van der Corput's sequence, which always halves a widest gap."""
    places = np.zeros(len(orders))
    for bit in range(int(orders.max()).bit_length()):
        places += (orders >> bit & 1) * 0.5 ** (bit + 1)
    return places
