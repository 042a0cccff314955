"""The default search's first steps: a random sample, then NSGA-II on the whole problem."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.model.space import evaluated
from bnb_ray.search.algorithm import UNLIMITED, sized
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.solve import Designs, Outcome, Solve
from bnb_ray.solvers.survival import standing

# Under `auto`, the root gets this share of the budget, but no more than this many generations.
_SHARE, _MOST_GENERATIONS = 0.05, 20


class Root(Part):
    """Runs alone, one solve at a time, until `done`."""

    saved = ("effort", "sample", "population", "generation", "stalled")
    label = "root"
    floor = 0.0

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        size = search.settings.tuning.root.population or search.population
        generations = min(max(_SHARE * search.budget / size, 2), _MOST_GENERATIONS)
        self.effort = sized(search.settings.tuning.root, size, generations, UNLIMITED)
        self.sample = self.population = self.space.no_rows()
        self.generation = self.stalled = 0

    @property
    def done(self) -> bool:
        return self.generation >= self.effort[1] or self.stalled >= self.effort[2]

    def take(self, rows: Floats) -> None:
        """Let `rows` compete for a place in the population."""
        rows = evaluated(np.concatenate([self.population, rows]))
        scores = standing(rows, self.space.variables, self.space.objectives)
        self.population = rows[np.argsort(scores, kind="stable")[: self.effort[0]]]

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        count, generations, stall = self.effort
        if not self.generation:
            X = space.sample(rng, count, space.lower, space.upper)
            return search.fresh(X[:left]) or Designs(allowance=0, X=X[:0])
        ahead = min(generations - self.generation, max(1, search.most_per_solve // count))
        root = np.zeros(1, dtype=np.int64)
        return search.evolve(
            allowance=min(left, count * ahead),
            lower=space.lower[None],
            upper=space.upper[None],
            populations=np.resize(self.population, (1, count, space.width)),
            seeds=search.node_seeds(root),
            generations=self.generation + ahead,
            stall=stall,
            generation=root + self.generation,
            stalled=root + self.stalled,
            avoid=search.seen.latest(),
        )

    def absorb(self, solve: Designs | Evolve, outcome: Outcome) -> None:
        report = outcome.report
        self.search.nodes["evaluations"][0] += outcome.evaluations
        self.search.nodes.tighten(0, outcome.found)
        if isinstance(solve, Designs):
            self.sample, self.generation = report["rows"], 1
            self.search.pool.offer(self.sample)
            self.take(self.sample)
        else:
            self.population = evaluated(report["populations"][0])
            self.generation, self.stalled = int(report["generation"][0]), int(report["stalled"][0])
