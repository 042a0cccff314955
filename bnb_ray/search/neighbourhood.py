"""The parts that walk the integers: neighbour search, and the sweep of a small space."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.search import nodes as states
from bnb_ray.search.branching import assignments_at
from bnb_ray.search.memory import Seen
from bnb_ray.search.parts import Knowledge, Part, drawn, seed_from
from bnb_ray.solvers.keys import keys_of, table_of
from bnb_ray.solvers.neighbours import neighbours_of
from bnb_ray.solvers.solve import Designs, Outcome, Solve

# A draw that finds no new neighbour counts as this much effort, so used-up leaves fall behind.
_FRUITLESS = 10
# A stride is the way from a source to the nearest of this many other leaves in the pool.
_STRIDE_CANDIDATES = 6


class Neighbours(Part):
    """Pareto local search around the leaves in the pool, nearest to the front first."""

    saved = ("visits",)
    label = "neighbours"
    floor = 0.3

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        self.visits = Seen()

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        records = search.pool.records(search.archive)
        count = min(size, left, 2 * space.assignments)
        usual = 4 * len(space.integers) + 8
        weights = ((1 + records["remoteness"]) * (1 + records["effort"] / usual)) ** -2.0
        picks = drawn(rng, weights, count)
        leaves = space.X(records["row"])
        sources = leaves[picks]
        if len(space.reals) and search.summary.size:
            # A leaf may hold a long stretch of the front, and its neighbours differ along it.
            incumbents = space.X(search.archive.spread(count // 3, rng.random()))
            sources[rng.permutation(count)[: len(incumbents)]] = incumbents
        # With reals, a leaf is worth another visit each time the evaluations have doubled.
        salt = search.spent.bit_length() if len(space.reals) else 0
        X, origins, visits = neighbours_of(
            sources,
            self._strides(sources, leaves, weights, rng),
            space.integers,
            space.kinds,
            space.lower,
            space.upper,
            search.seen.table,
            self.visits.table,
            table_of(self.visits.keys[:0], count),
            np.uint64(salt),
            np.uint64(seed_from(rng)),
        )
        if len(space.reals):
            self.visits.add(visits)
        efforts = np.full(count, float(_FRUITLESS))
        efforts[origins] = 1
        records["effort"] += np.bincount(picks, efforts, len(records))
        return search.fresh(X)

    def absorb(self, solve: Designs, outcome: Outcome) -> None:
        self.search.pool.offer(outcome.report["rows"])

    def _strides(
        self, sources: Floats, leaves: Floats, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        space = self.space
        others: Ints = drawn(rng, weights, len(sources) * _STRIDE_CANDIDATES).reshape(
            len(sources), -1
        )
        spans = (space.upper - space.lower)[space.integers]
        apart = leaves[:, space.integers][others] - sources[:, None, space.integers]
        distances = np.abs(apart / spans).sum(axis=2)
        nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
        strides = leaves[others[np.arange(len(sources)), nearest]] - sources
        signed: Floats = strides * rng.choice([-1.0, 1.0], (len(sources), 1))
        return signed


class Sweep(Part):
    """Every design of an all-integer problem that has not been evaluated, in counting order."""

    saved = ("position",)
    label = "enumeration"
    floor = 0.0

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        self.position = 0

    @property
    def done(self) -> bool:
        return self.position == self.space.assignments

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        space, search, solve = self.space, self.search, None
        box = (space.lower[space.integers], space.upper[space.integers])
        while solve is None and not self.done:
            end = min(self.position + max(size, 1_000), space.assignments)
            X = np.tile(space.lower, (end - self.position, 1))
            X[:, space.integers] = assignments_at(*box, np.arange(self.position, end))
            new = np.flatnonzero(~search.seen.holds(keys_of(X)))
            if len(new) > min(size, left):
                end = self.position + int(new[min(size, left)])
                new = new[: min(size, left)]
            self.position = end
            if len(new):
                # Not entered in `seen`, which could then forget the designs still to be skipped.
                solve = Designs(allowance=len(new), X=X[new])
            elif not left:
                break
        if self.done and len(search.nodes) == 1:
            search.nodes.set_state([0], states.ENUMERATED)
        return solve
