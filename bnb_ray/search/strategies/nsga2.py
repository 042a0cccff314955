"""NSGA-II on the whole problem, for the whole run."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import table_of
from bnb_ray.numerics.nsga2.survival import standing
from bnb_ray.numerics.nsga2.variation import EXPLORING, breed
from bnb_ray.problem.space import evaluated
from bnb_ray.search.facts import Facts
from bnb_ray.search.solves.base import Designs, Outcome, Solve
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
        if facts.few_rounds:
            return facts.new_designs(self._children(rows, min(size, allowance), rng))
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

    def observe(self, solve: Evolve | Designs, outcome: Outcome) -> None:
        report = outcome.report
        rows = report["rows"] if isinstance(solve, Designs) else report["populations"][0]
        self.population = self._best(np.concatenate([rows, self.population]))

    def _children(self, parents: Floats, count: int, rng: np.random.Generator) -> Floats:
        """One generation of any size."""
        space, broods = self.space, -(-count // len(parents))
        lower, upper = (np.tile(end, (broods, 1)) for end in (space.lower, space.upper))
        X, _ = breed(
            np.tile(parents, (broods, 1, 1)),
            np.tile(np.arange(len(parents), dtype=float), (broods, 1)),
            np.arange(broods),
            lower,
            upper,
            space.kinds,
            rng.integers(2**63, size=broods, dtype=np.uint64),
            np.zeros(broods, dtype=np.int64),
            EXPLORING,
            table_of(self.facts.latest_keys(), broods * len(parents)),
        )
        return X[:count]

    def _best(self, rows: Floats) -> Floats:
        rows = evaluated(rows)
        scores = standing(rows, self.space.variables, self.space.objectives)
        return rows[np.argsort(scores, kind="stable")[: self.facts.population]]
