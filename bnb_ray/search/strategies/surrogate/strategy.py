"""The surrogate-assisted search as a strategy."""

import math

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.scheduling.budget import surrogate_evaluations
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.settings import Settings
from bnb_ray.surrogates.threads import one_thread


class SurrogateSearch(Strategy):
    """Batch Bayesian optimisation, with a Gaussian process for each output (Jones et al., 1998).

    NSGA-II searches the surrogates, and the designs with the greatest expected improvement are
    evaluated. At first it is the only strategy, for as long as its designs keep improving the
    front.

    Attributes:
        success: The share of its recent designs that improved the front.
    """

    name = "surrogate"
    state_version = 3
    needs_rows = False
    steady_state = leads = True
    settings = SETTINGS
    saved = ("proposer", "success")

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        # Imported here, so that a run without a surrogate need not import SciPy's optimisers.
        from bnb_ray.search.strategies.surrogate.proposer import Proposer

        self.proposer, self.success = Proposer(facts, self.findings), 1.0

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return surrogate_evaluations(settings) > 0 and len(space.reals) + len(space.integers) > 0

    def weight(self, merit: float) -> float:
        facts = self.facts
        if not self._taking_part or facts.settled:
            return 0.0
        if facts.spent < SETTINGS.alone and self.success > SETTINGS.least_success:
            return math.inf
        floor, boost = SETTINGS.weights
        return floor + boost * merit

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        if len(self.facts.coarse_pending) and self.facts.spent <= SETTINGS.compared:
            # Wait for the coarse model's first results, which decide how the search goes on.
            return None
        most = size if self.facts.settings.repeatable else SETTINGS.largest_batch
        X, coarse = self._batch(self.space, min(size, allowance, most), rng)
        if coarse:
            return Designs(allowance=len(X), label=COARSE, X=X)
        # Returning None would end the run. An empty solve only lets the other strategies in.
        return self.facts.new_designs(X) or Designs(allowance=0, X=X[:0])

    def propose_within(self, box: Space, count: int, rng: np.random.Generator) -> Floats | None:
        if not self._taking_part or self.facts.examples <= len(self.space.reals) + 1:
            return None
        return self._batch(box, min(count, SETTINGS.largest_batch), rng)[0]

    @property
    def _taking_part(self) -> bool:
        facts = self.facts
        early = facts.budget - facts.left < surrogate_evaluations(facts.settings)
        return early and facts.examples > 0

    def _batch(self, box: Space, count: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        with one_thread():
            return self.proposer.next_batch(box, count, rng)

    def observe(self, solve: Designs, outcome: Outcome) -> None:
        facts, count = self.facts, outcome.evaluations
        # A front of few points has room for few new ones, so success is measured against its size.
        # While there is no front, success is the fall of the least violation.
        room = max(min(count, facts.front_size), 1)
        success = len(facts.added_gaps) / room if facts.front_size else 2 * facts.gain
        kept = math.exp(-count / SETTINGS.memory)
        self.success = kept * self.success + (1 - kept) * min(success, 1.0) if count else 0.0
