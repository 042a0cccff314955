"""Repeating a noisy model's best designs."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.problem.encoding.space import VIOLATION, Space
from bnb_ray.search.solves.base import Designs, Solve
from bnb_ray.search.strategies.protocol import MOST_IDLE_SOLVES, Strategy
from bnb_ray.settings import Settings


@dataclass(frozen=True)
class RepetitionSettings:
    # It starts after the first number's share of the budget, or after the second number of
    # evaluations if that is sooner. Repeating an earlier front would be a waste, as it does not
    # last.
    start: tuple[float, int] = (0.3, 200)
    # From then on it gets this share of the evaluations, so that lucky draws do not mislead for
    # long.
    share: float = 0.2
    # It gets all of this last share of the budget, so that the reported means are accurate.
    closing: float = 0.2
    # This share of its repeats go to designs that may be behind the front by bad luck.
    contenders: float = 1 / 3
    # Its weight while it is not behind its share. It then goes next only if no other strategy has
    # work.
    floor: float = 1e-6


class Repetition(Strategy):
    """Evaluates the front's least repeated designs again, as the Rolling Tide algorithm does.

    That is by Fieldsend and Everson (2015). A design that looks dominated gets repeats too, while
    its confidence bounds reach the front and it has fewer than the front's designs.
    """

    name = "repetition"
    rests = False
    steady_state = True
    settings = RepetitionSettings()

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return space.noisy

    def weight(self, merit: float) -> float:
        facts, own = self.facts, self.settings
        used, start = facts.budget - facts.left, min(own.start[0] * facts.budget, own.start[1])
        ended = facts.exhausted or facts.settled or facts.idle > MOST_IDLE_SOLVES
        if not ended and (used < start or facts.enumerated):
            return 0.0
        if not (facts.front_size or len(self._candidates()[0])):
            return 0.0
        behind = facts.spent_on(self.name) + facts.promised_to(self.name) < own.share * (
            used - start
        )
        return (
            math.inf if ended or behind or facts.left <= own.closing * facts.budget else own.floor
        )

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        means, count = self.facts.means, min(size, allowance)
        front, others = self._candidates()
        if not len(front):
            return None
        tries = means.tries + np.bincount(means.places(self.facts.pending), minlength=len(means.X))
        others = others[tries[others] < np.median(tries[front])]
        picks = others[: rng.binomial(count, self.settings.contenders)].tolist()
        line = sorted(
            zip(tries[front].tolist(), rng.random(len(front)), front.tolist(), strict=True)
        )
        while len(picks) < count:
            had, lot, design = line[0]
            heapq.heapreplace(line, (had + 1, lot, design))
            picks.append(design)
        return Designs(allowance=count, X=means.X[picks], explores=False)

    def _candidates(self) -> tuple[Ints, Ints]:
        """The designs to repeat: those on the front, and other contenders with the best first.

        If there is no front yet, the designs that may be feasible take its place.
        """
        means = self.facts.means
        rows, prospects = means.rows, means.prospects()
        others = np.argsort(-prospects, kind="stable")[: np.count_nonzero(prospects > 0)]
        if len(front := means.front(rows)):
            return front, others[~np.isin(others, front)]
        if means.tries.max(initial=0) == 1:
            # Only a repeat can show how large the noise is.
            others = rows[:, VIOLATION].argsort(kind="stable")[:1]
        return others, others[:0]
