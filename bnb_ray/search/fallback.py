"""The parts that assume nothing of the model: NSGA-II, climbing, and bridging gaps."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import UNORDERED, evaluated, feasible
from bnb_ray.search.parts import Knowledge, Part, seed_from
from bnb_ray.solvers.climbing import Climb
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.solve import Outcome, Solve
from bnb_ray.solvers.survival import standing

# A climbing population has this many members, the best of this many incumbents and as many leaves
# from the pool, and gets at least this many generations.
_CLIMBERS, _CANDIDATES, _GENERATIONS = 12, 200, 30
# The share of them that head for an end.
_TO_ENDS = 0.5


class Whole(Part):
    """NSGA-II over the whole space. Its population lives on, and takes in incumbents."""

    saved = ("population",)
    label = "fallback"
    floor = 0.08

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        self.population = self.space.no_rows()

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, count = self.search, self.search.population
        incumbents = search.archive.spread(count, rng.random())
        rows = self._best(np.concatenate([incumbents, self.population]), count)
        space, allowance = self.space, min(max(size, count), left)
        newcomers = space.sample(rng, count - len(rows), space.lower, space.upper)
        generations = 2 + 2 * allowance // count
        return search.evolve(
            allowance=allowance,
            lower=space.lower[None],
            upper=space.upper[None],
            populations=np.concatenate([rows, space.void(newcomers)])[None],
            seeds=np.array([seed_from(rng)], dtype=np.uint64),
            generations=generations,
            stall=generations,
            avoid=search.seen.latest(),
        )

    def absorb(self, solve: Evolve, outcome: Outcome) -> None:
        rows = np.concatenate([outcome.report["populations"][0], self.population])
        self.population = self._best(rows, self.search.population)

    def _best(self, rows: Floats, count: int) -> Floats:
        rows = evaluated(rows)
        scores = standing(rows, self.space.variables, self.space.objectives)
        return rows[np.argsort(scores, kind="stable")[:count]]


class Climbing(Part):
    """Push the ends of the front, and single places along it, as far as evolution takes them."""

    label = "fallback"
    floor = 0.05

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space, count = self.search, self.space, self.space.objectives
        if not search.summary.size:
            return None
        pool = search.pool.records(search.archive)["row"][:_CANDIDATES]
        incumbents = search.archive.spread(_CANDIDATES)
        rows = feasible(np.concatenate([incumbents, pool]))
        allowance = min(size, left)
        # With no reals this solve runs alone, and must be wide enough for many workers.
        least = 1 if len(space.reals) else min(4, 1 + allowance // 60)
        climbers = min(max(allowance // (_CLIMBERS * _GENERATIONS), least), 16)
        origins = space.F(incumbents)[rng.integers(len(incumbents), size=climbers)]
        # Towards an end; or, by turns, across the front and towards its convex hull.
        weights = np.tile(np.eye(count) + 0.05, (climbers, 1, 1))
        for index, style in enumerate(rng.random(climbers)):
            if style < _TO_ENDS:
                weights[index] = np.eye(count)[rng.integers(count)] + 0.01 * rng.random() ** 2
            elif style < (1 + _TO_ENDS) / 2:
                weights[index] = rng.dirichlet(np.ones(count))
        weights /= search.summary.scale
        populations = []
        for aim, origin in zip(weights, origins, strict=True):
            heights = ((space.F(rows) - origin)[:, None] * aim).sum(axis=-1).max(axis=-1)
            populations.append(rows[np.resize(np.argsort(heights, kind="stable"), _CLIMBERS)])
        return Climb(
            allowance=allowance,
            populations=np.array(populations),
            weights=weights,
            origins=origins,
            seeds=rng.integers(2**63, size=climbers).astype(np.uint64),
            avoid=search.seen.latest(),
        )


class Bridge(Part):
    """Designs on the line through two adjacent incumbents, where the front is sparse."""

    label = "fallback"
    floor = 0.02

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        return self.search.fresh(bridging(self.search, min(size, left), rng))


def bridging(search: Knowledge, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` designs between adjacent incumbents; some beyond them, to extend the front."""
    space = search.space
    count = min(count, 3 * search.summary.size)
    a, b = map(space.X, search.archive.pairs(count, 2 * search.slight, seed_from(rng)))
    between, beyond = rng.uniform(0.25, 0.75, len(a)), rng.uniform(-1, 2, len(a))
    shares = np.where(rng.random(len(a)) < 0.75, between, beyond)[:, None]
    X = np.where(space.kinds == UNORDERED, np.where(shares < 0.5, a, b), a + shares * (b - a))
    return space.legal(X)
