"""Evolution as two strategies: a population explores, and the archive's members exploit."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.evolution.operators import OPERATORS
from bnb_ray.problem.encoding.space import evaluated
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.strategies.draws import seed_from
from bnb_ray.search.strategies.evolution.breeding import Breed, Breeder
from bnb_ray.search.strategies.evolution.pools import Populations
from bnb_ray.search.strategies.evolution.settings import SETTINGS
from bnb_ray.search.strategies.protocol import Strategy


class _Evolution(Strategy):
    label = "fallback"
    state_version = 3
    serial = True
    settings = SETTINGS

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.record = np.zeros((2, OPERATORS))

    def observe(self, solve: Breed | Designs, outcome: Outcome) -> None:
        self.record = outcome.report.get("record", self.record)

    def _solve(
        self,
        populations: list[Floats],
        size: int | None,
        recent: Floats,
        allowance: int,
        rng: np.random.Generator,
    ) -> Solve | None:
        facts = self.facts
        thinning = min(SETTINGS.thinning_from / facts.spent, 1) * (1 - facts.covered)
        trials = int(SETTINGS.trials * thinning)
        brood = min(max(allowance // SETTINGS.generations, SETTINGS.broods[0]), SETTINGS.broods[1])
        solve = Breed(
            allowance=allowance,
            populations=populations,
            size=size,
            recent=recent[-SETTINGS.remembered :] if trials > 1 else recent[:0],
            record=self.record,
            brood=brood,
            trials=trials,
            seed=seed_from(rng),
            avoid=facts.latest_keys(),
        )
        if not facts.few_rounds:
            return solve
        breeder = Breeder(self.space, solve)
        broods = np.diff([*range(0, allowance, brood), allowance])
        return facts.new_designs(np.concatenate([breeder.children(n)[0] for n in broods]))


class PopulationEvolution(_Evolution):
    """An elitist evolutionary algorithm on the whole problem, which assumes nothing of the model.

    It never rests, so the search goes on for as long as there are new designs to breed.
    """

    name = "evolution"
    rests = False
    saved = ("record", "populations", "recent")

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.populations: list[Floats] = []
        self.recent = self.space.no_rows()

    @property
    def floor(self) -> float:
        return self._scheduled(SETTINGS.floors) * (1 - SETTINGS.yields * self.facts.covered)

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, count = self.facts, self._size
        if not self.populations:
            constrained = len(self.space.constraint_lower) > 0
            self.populations = [facts.best(2 * count)] * (2 if constrained else 1)
            self.recent = facts.rows[-SETTINGS.remembered :]
        if facts.spent > SETTINGS.unconstrained_until * facts.budget:
            del self.populations[1:]
        first, *others = self.populations
        first = np.concatenate([first, facts.archive.spread(count, rng.random())])
        return self._solve([first, *others], count, self.recent, min(size, allowance), rng)

    def observe(self, solve: Breed | Designs, outcome: Outcome) -> None:
        super().observe(solve, outcome)
        rows = evaluated(outcome.sample.rows)
        self.recent = np.concatenate([self.recent, rows])[-SETTINGS.remembered :]
        if isinstance(solve, Breed):
            self.populations = outcome.report["populations"]
            return
        pool = Populations(self.space, self.populations, self._size)
        pool.take(outcome.report["rows"])
        self.populations = pool.populations

    @property
    def _size(self) -> int:
        mixed = len(self.space.integers) > 0
        return int(self._scheduled(SETTINGS.populations if mixed else SETTINGS.real_populations))

    def _scheduled(self, ends: tuple[float, float]) -> float:
        share = min(self.facts.spent / self.facts.budget / SETTINGS.exploring_until, 1)
        return ends[0] + share * (ends[1] - ends[0])


class ArchiveEvolution(_Evolution):
    """Evolution with the archive as its population, one stretch of the front at a time.

    It fills and refines a front where descents cannot: on kinks, with noise, and where the front
    has many small leaves.
    """

    name = "archive_evolution"
    saved = ("record",)

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts = self.facts
        if not facts.front_size:
            return None
        incumbents = facts.archive.spread(SETTINGS.front_sample)
        return self._solve([incumbents], None, facts.rows, min(size, allowance), rng)
