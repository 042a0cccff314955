"""NSGA-II on the whole problem, for the whole run."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.nsga2.survival import standing
from bnb_ray.problem.space import evaluated
from bnb_ray.search.facts import Facts
from bnb_ray.search.solves.base import Outcome, Solve
from bnb_ray.search.solves.evolve import Evolve
from bnb_ray.search.solves.nsga2 import evolve
from bnb_ray.search.strategies.draws import seed_from
from bnb_ray.search.strategies.protocol import Strategy


@dataclass(frozen=True)
class GlobalNsga2Settings:
    # It is what works on kinks and noise, so it keeps a small share where others gain more.
    floor: float = 0.08
    # Children that repeat cost nothing, so a solve may need this many times the generations that
    # its allowance covers.
    spare_generations: int = 2


class GlobalNsga2(Strategy):
    """NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002), which assumes nothing of the model.

    Its population lives on between solves, and takes in incumbents. It never rests, so the search
    goes on for as long as there are new designs to breed.
    """

    name = "nsga2"
    label = "fallback"
    rests = False
    settings = GlobalNsga2Settings()
    floor = settings.floor
    saved = ("population",)

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.population = self.space.no_rows()

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, space, count = self.facts, self.space, self.facts.population
        if not len(self.population):
            self.population = facts.best(count)
        incumbents = facts.archive.spread(count, rng.random())
        rows = self._best(np.concatenate([incumbents, self.population]))
        allowance = min(max(size, count), allowance)
        newcomers = space.sample(rng, count - len(rows), space.lower, space.upper)
        generations = 2 + self.settings.spare_generations * allowance // count
        return evolve(
            facts.settings.solver,
            allowance=allowance,
            lower=space.lower[None],
            upper=space.upper[None],
            populations=np.concatenate([rows, space.void(newcomers)])[None],
            seeds=np.array([seed_from(rng)], dtype=np.uint64),
            generations=generations,
            stall=generations,
            avoid=facts.latest_keys(),
        )

    def observe(self, solve: Evolve, outcome: Outcome) -> None:
        rows = np.concatenate([outcome.report["populations"][0], self.population])
        self.population = self._best(rows)

    def _best(self, rows: Floats) -> Floats:
        rows = evaluated(rows)
        scores = standing(rows, self.space.variables, self.space.objectives)
        return rows[np.argsort(scores, kind="stable")[: self.facts.population]]
