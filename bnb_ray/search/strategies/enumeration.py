"""Complete enumeration of an all-integer problem that the budget covers."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.admission import admitted
from bnb_ray.search.facts.findings import Enumerated
from bnb_ray.search.scheduling.budget import most_per_solve
from bnb_ray.search.solves.base import Designs, Solve
from bnb_ray.search.strategies.protocol import MOST_IDLE_SOLVES, Strategy
from bnb_ray.search.tree.branching import assignments_at
from bnb_ray.settings import Settings


@dataclass(frozen=True)
class EnumerationSettings:
    # A space up to this size is enumerated at once: a search would save little.
    small: int = 300
    # A larger space is searched first, so that a run that is stopped early has a good front. That
    # takes this share of its size, up to `most_searched` evaluations.
    searched_share: float = 0.1
    most_searched: int = 100_000
    # The space is divided into about this many solves. None depends on another, so they can be
    # large.
    solves: int = 20
    # At least this many designs are looked up at a time, since many may already have been
    # evaluated.
    look_ahead: int = 1_000
    # In a space up to this size, `cheap` is asked about every design, to count those it admits.
    most_screened: int = 100_000


class Enumeration(Strategy):
    """Evaluates every design that is not yet evaluated, in counting order.

    It is the only method here that proves a front. Its position is kept in the facts, so it has no
    state of its own.
    """

    name = "enumeration"
    needs_rows = False
    steady_state = True
    settings = EnumerationSettings()

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return not len(space.reals)

    def weight(self, merit: float) -> float:
        facts, own, size = self.facts, self.settings, self._size
        if facts.enumerated:
            return math.inf
        unseen = self.space.assignments - facts.seen_count
        if size < self.space.assignments:
            # Unless the model is noisy, each evaluation so far was of another admitted design.
            unseen = min(unseen, size - (facts.budget - facts.left) * (not self.space.noisy))
        if unseen > facts.left:
            return 0.0
        searched = facts.spent + facts.given >= min(own.searched_share * size, own.most_searched)
        return math.inf if searched or size <= own.small or facts.idle > MOST_IDLE_SOLVES else 0.0

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        space, own, position = self.space, self.settings, self.facts.enumerated
        size = max(size, min(space.assignments // own.solves, most_per_solve(space)))
        count = min(size, allowance)
        while position < space.assignments:
            start, position = position, min(position + max(size, own.look_ahead), space.assignments)
            X = self._designs(start, position)
            new = np.flatnonzero(~self.facts.seen(X) & (space.canonical(X) == X).all(axis=1))
            if len(new) > count:
                position, new = start + int(new[count]), new[:count]
            self.findings.append(Enumerated(position))
            if len(new):
                return Designs(allowance=len(new), X=X[new], explores=False)
        return None

    def _designs(self, start: int, stop: int) -> Floats:
        """The designs from position `start` up to `stop` in counting order, box by box."""
        parts, first = [], 0
        for lower, upper, count in self.space.boxes:
            if first < stop and start < first + count:
                positions = np.arange(max(start - first, 0), min(stop - first, count))
                parts.append(assignments_at(lower, upper, positions))
            first += count
        return np.concatenate(parts)

    @functools.cached_property
    def _size(self) -> int:
        """How many designs would cost an evaluation, as far as that is quick to tell."""
        space, own = self.space, self.settings
        if space.cheap is None or space.assignments > own.most_screened:
            return space.assignments
        starts = range(0, space.assignments, own.look_ahead)
        lots = (self._designs(start, start + own.look_ahead) for start in starts)
        return sum(int(admitted(space, X).sum()) for X in lots)
