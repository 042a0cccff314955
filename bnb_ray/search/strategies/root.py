"""The root node's solve, which opens the search."""

import math
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import evaluated
from bnb_ray.search.admission import admitted, admitted_sample
from bnb_ray.search.coverage import uncovered
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.scheduling.budget import (
    UNLIMITED,
    designs_in_flight,
    most_per_solve,
    sized,
    surrogate_evaluations,
)
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.solves.evolve import Evolve
from bnb_ray.search.solves.nsga2 import evolve, node_seeds
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.tree import nodes as states


@dataclass(frozen=True)
class RootSettings:
    # Under `tuning=auto`, the root only has to give the other strategies somewhere to start. So it
    # gets this share of the budget, within these numbers of generations.
    share: float = 0.01
    fewest_generations: int = 2
    most_generations: int = 20
    # If a surrogate follows, the root is only a sample, with this many designs for each variable.
    # Its size stays between the two `sample_shares` of the budget. The lesser share is there to
    # give every worker a design, and applies only up to `largest_sample` designs.
    sample_per_variable: float = 1.5
    sample_shares: tuple[float, float] = (0.1, 0.25)
    largest_sample: int = 64


def sample_size(facts: Facts) -> int:
    """The size of the sample before a surrogate, if no other source has explored the space."""
    own, free = RootSettings(), len(facts.space.reals) + len(facts.space.integers)
    least, most = (share * facts.budget for share in own.sample_shares)
    size = math.ceil(min(own.sample_per_variable * free, most))
    return max(size, int(min(least, own.largest_sample)), 2)


class RootSolve(Strategy):
    """A Latin hypercube sample, and then NSGA-II (Deb et al., 2002) on the whole problem.

    This is the first step of BnB-NSGAII (Jaber, Lafon and Younes). It runs alone, one solve at a
    time, until it is done. With `repeatable=false` it enlarges the sample until enough results have
    arrived, and other strategies may use the workers that its generations leave idle.
    """

    name = "root"
    needs_rows = False
    steady_state = leads = True
    settings = RootSettings()
    saved = ("effort", "population", "generation", "stalled")

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        own, tuning = self.settings, facts.settings.tuning.root
        size = tuning.population or facts.population
        generations = max(own.share * facts.budget / size, own.fewest_generations)
        free = len(self.space.reals) + len(self.space.integers)
        self._enough = math.ceil(own.sample_per_variable * free) + 1
        if surrogate_evaluations(facts.settings):
            size, generations = sample_size(facts), 1
        self.effort = sized(tuning, size, min(generations, own.most_generations), UNLIMITED)
        self.population = self.space.no_rows()
        self.generation = self.stalled = 0

    def weight(self, merit: float) -> float:
        facts = self.facts
        shared = not facts.settings.repeatable and self.generation
        yields = shared and (facts.promised_to(self.name) or facts.few_rounds)
        return 0.0 if self._done or yields else math.inf

    @property
    def _done(self) -> bool:
        _, generations, stall = self.effort
        return self.generation >= generations or self.stalled >= stall

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, space = self.facts, self.space
        count, generations, stall = self.effort
        promised = facts.promised_to(self.name)
        if promised and facts.settings.repeatable:
            return None
        if not self.generation:
            X = self._drawn(size, rng) if promised else self._sample(rng)
            empty = None if promised else Designs(allowance=0, X=X[:0])
            return facts.new_designs(X[:allowance]) or empty
        if not len(self.population):
            self.population = facts.best(count)
        if not len(self.population):
            return None
        ahead = min(generations - self.generation, max(1, most_per_solve(space) // count))
        root = np.zeros(1, dtype=np.int64)
        return evolve(
            facts.settings.solver,
            allowance=min(allowance, count * ahead),
            lower=space.lower[None],
            upper=space.upper[None],
            populations=np.resize(self.population, (1, count, space.width)),
            seeds=node_seeds(facts.settings.seed, facts.nodes(), root),
            generations=self.generation + ahead,
            stall=stall,
            generation=root + self.generation,
            stalled=root + self.stalled,
            avoid=facts.latest_keys(),
        )

    def _sample(self, rng: np.random.Generator) -> Floats:
        """The first designs, without those where the user's rows already cover the space."""
        facts, space, count = self.facts, self.space, self.effort[0]
        if facts.campaign and surrogate_evaluations(facts.settings):
            # A campaign has no workers to fill, and its budget may be no more than a cap.
            count = min(count, self._enough)
        elif facts.related or facts.coarse_cost:
            # The other source has explored the space, so a few designs will do to compare the two
            # on.
            count = min(count, designs_in_flight(facts.settings) // 2)
        X = self._drawn(max(count - facts.spent_on(self.name), 0), rng)
        given = np.concatenate([facts.rows[: facts.given], facts.auxiliary])
        if not len(given):
            return X
        if facts.examples >= self._enough:
            # The other strategies need not wait for these designs.
            self.generation = 1
        return X[uncovered(space, X, space.X(given))]

    def _drawn(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` designs: the best new ones of a related study, and then random ones."""
        facts, space = self.facts, self.space
        X = admitted_sample(space, rng, count)
        if facts.related:
            best = facts.related[0].best(space, count + len(facts.pending) + facts.spent)
            new = facts.new_designs(best[admitted(space, best)])
            X = np.concatenate([new.X, X])[:count] if new else X
        return X

    def observe(self, solve: Designs | Evolve, outcome: Outcome) -> None:
        facts, report, count = self.facts, outcome.report, self.effort[0]
        if isinstance(solve, Designs):
            if not self.generation and (
                facts.examples >= self._enough or not facts.promised_to(self.name)
            ):
                self.generation = max(1, facts.spent_on(self.name) // count)
        else:
            self.population = evaluated(report["populations"][0])
            self.generation, self.stalled = int(report["generation"][0]), int(report["stalled"][0])
        self.findings.append(nodes := facts.nodes())
        nodes["evaluations"][0] = facts.spent_on(self.name)
        nodes.tighten(0, outcome.found)
        if self._done and nodes["state"][0] == states.SOLVING:
            nodes.set_state([0], states.OPEN if facts.front_size else states.NOT_YET_FEASIBLE)
