"""The parts that assume nothing of the model: NSGA-II from the incumbents, and bridging gaps."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import UNORDERED, evaluated
from bnb_ray.search.parts import Knowledge, Part, seed_from
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.solve import Outcome, Solve
from bnb_ray.solvers.survival import standing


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
        return self._evolving(rows, count, min(max(size, count), left), rng)

    def absorb(self, solve: Evolve, outcome: Outcome) -> None:
        rows = np.concatenate([outcome.report["populations"][0], self.population])
        self.population = self._best(rows, self.search.population)

    def _best(self, rows: Floats, count: int) -> Floats:
        rows = evaluated(rows)
        scores = standing(rows, self.space.variables, self.space.objectives)
        return rows[np.argsort(scores, kind="stable")[:count]]

    def _evolving(
        self, rows: Floats, count: int, allowance: int, rng: np.random.Generator
    ) -> Solve:
        space = self.space
        newcomers = space.sample(rng, count - len(rows), space.lower, space.upper)
        generations = 2 + 2 * allowance // count
        return self.search.evolve(
            allowance=allowance,
            lower=space.lower[None],
            upper=space.upper[None],
            populations=np.concatenate([rows, space.void(newcomers)])[None],
            seeds=np.array([seed_from(rng)], dtype=np.uint64),
            generations=generations,
            stall=generations,
            avoid=self.search.seen.latest(),
        )


class Stretch(Whole):
    """NSGA-II from one stretch of the front, whose designs are alike and so breed well."""

    saved = ()
    floor = 0.03

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        count = max(8, self.search.population // 3)
        if self.search.summary.size < 2 * count:
            return None
        rows = self.search.archive.around(count, seed_from(rng))
        return self._evolving(rows, count, min(max(size, count), left), rng)

    def absorb(self, solve: Evolve, outcome: Outcome) -> None:
        pass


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
