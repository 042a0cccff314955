"""When the coarse model is called in place of the true one.

It is first called on the earliest true designs, to see whether the two agree. If they do, it gets a
sample of the whole space. After that it is called while the surrogate's uncertainty about the most
promising designs is mostly uncertainty about the coarse model, as in Kandasamy et al. (2016).
"""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.problem.encoding.space import evaluated, is_void, skipped
from bnb_ray.search.admission import admitted, admitted_sample
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.strategies.protocol import MOST_IDLE_SOLVES
from bnb_ray.search.strategies.surrogate.settings import SETTINGS

# The chance that a call works is estimated from this many of the latest calls.
_RECENT = 30


class CoarseCalls:
    """The coarse model's calls so far, and what the budget allows of further ones."""

    def __init__(self, facts: Facts) -> None:
        self._facts, self._space, self.results = facts, facts.space, facts.coarse()
        rows = self.results.rows if self.results else facts.space.no_rows()
        self._keys = keys_of(np.concatenate([facts.space.X(rows), facts.coarse_pending]))
        self._working = float(np.mean(~is_void(rows[-_RECENT:]))) if len(rows) else 0.0

    def new(self, X: Floats) -> Floats:
        """Those of the designs `X` that are new to the coarse model and that `cheap` admits."""
        keys = keys_of(X := self._space.canonical(X))
        X = X[~np.isin(keys, self._keys) & first_of_equals(keys)]
        return X[admitted(self._space, X)]

    def to_compare(self) -> Floats:
        """Those of the first true designs at which the coarse model has not yet been called."""
        if not (room := self._room):
            return self._space.X(self._space.no_rows())
        rows = evaluated(self._facts.rows)
        return self.new(self._space.X(rows[~skipped(rows)][: SETTINGS.compared]))[:room]

    def sample(self, rng: np.random.Generator) -> Floats:
        """The designs that the coarse model's opening Latin hypercube sample still lacks."""
        facts, space = self._facts, self._space
        wanted = SETTINGS.coarse_per_variable * (len(space.reals) + len(space.integers))
        wanted = min(wanted, int(SETTINGS.coarse_opening * facts.budget / space.coarse_cost))
        count = min(min(wanted, SETTINGS.most_coarse // 2) - len(self._keys), self._room)
        return self.new(admitted_sample(space, rng, count)) if count > 0 else facts.pending[:0]

    def in_place_of(self, evaluations: int) -> int:
        """How many coarse calls may now take the place of this many true `evaluations`."""
        if not self._room:
            return 0
        wanted = min(round(evaluations / self._space.coarse_cost), SETTINGS.largest_batch)
        return min(wanted, self._room) if self._room >= wanted / 2 else 0

    def pays(self, share: float) -> bool:
        """Whether a call is worth its cost, if it would remove this `share` of the uncertainty."""
        return share * self._working > self._space.coarse_cost

    @property
    def _room(self) -> int:
        """The most calls that may be added now. One evaluation is left for the true model."""
        facts, cost = self._facts, self._facts.coarse_cost
        if not cost or facts.idle > MOST_IDLE_SOLVES:
            return 0
        true = facts.budget - facts.left - facts.coarse_spent
        paced = SETTINGS.coarse_opening * facts.budget + SETTINGS.coarse_pace * true
        room = min(paced, SETTINGS.coarse_share * facts.budget) - facts.coarse_spent
        count = round(min(room, facts.left - 1) / cost, 6)
        return max(int(min(count, SETTINGS.most_coarse - len(self._keys))), 0)
