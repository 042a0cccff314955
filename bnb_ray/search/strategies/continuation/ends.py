"""The first step of continuation: polish promising leaves, and find their fronts' ends."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import is_feasible
from bnb_ray.search.facts.findings import Stages
from bnb_ray.search.facts.leaves import BUSY, FOUND, ON_FRONT, POLISHED, TRACED
from bnb_ray.search.solves.base import Outcome, Solve
from bnb_ray.search.strategies.continuation.operator import Operator
from bnb_ray.search.strategies.continuation.polish import Polish
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.search.strategies.continuation.trace import Trace


class Ends(Operator):
    """Takes leaves from FOUND to POLISHED to TRACED, nearest the front first.

    Attributes:
        urgent: Whether a leaf on the front awaits its turn.
    """

    name = "ends"
    saved = ("urgent",)
    urgent = True

    def weight(self, merit: float) -> float:
        finishing = SETTINGS.finishing * self.urgent * self.descents.smoothness
        return 0.0 if self.facts.settled else self.floor + max(merit, finishing)

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, space, leaves = self.facts, self.space, self.facts.leaves()
        remoteness, reach = leaves["remoteness"], SETTINGS.reach
        near = leaves["stage"][remoteness <= ON_FRONT]
        self.urgent = bool(((near == FOUND) | (near == POLISHED)).any())
        unpolished = np.flatnonzero((leaves["stage"] == FOUND) & (remoteness <= reach))
        ready = (leaves["stage"] == POLISHED) & is_feasible(leaves["row"])
        ready &= (remoteness * SETTINGS.polished_handicap <= reach) & (space.objectives > 1)
        usual = space.objectives * self.descents.cost(self.descents.iterations(SETTINGS.usual_end))
        # The nearest unpolished leaf may turn out better, so a polished one must be much nearer.
        rival = remoteness[unpolished[:1]].min(initial=np.inf) / SETTINGS.polished_handicap
        untraced = np.flatnonzero(ready & (remoteness <= max(rival, SETTINGS.touching)))
        dearest = SETTINGS.dearest_ends * facts.budget * self.descents.smoothness
        if len(untraced) and usual <= min(2 * allowance, dearest):
            novelty = self.curves.beyond(leaves["row"][untraced])
            if rival > 0 or novelty.max() > 2 * facts.spacing:
                worth = np.minimum(novelty, SETTINGS.largest_novelty)
                worth *= rng.uniform(0.5, 1, len(untraced))
                price = SETTINGS.remoteness_price * remoteness[untraced]
                count = max(1, min(2 * size, allowance) // usual)
                chosen = untraced[np.argsort(price - worth, kind="stable")[:count]]
                return self._trace(leaves["row"][chosen], usual, allowance)
        usual = self.descents.cost(self.descents.iterations(SETTINGS.usual_polish))
        count = max(1, min(size, allowance) // usual)
        return self._polish(leaves["row"][unpolished[:count]], usual, allowance)

    def observe(self, solve: Polish | Trace, outcome: Outcome) -> float | None:
        if isinstance(solve, Polish):
            self.findings.append(Stages(outcome.report["rows"], POLISHED))
            return None
        self.findings.append(Stages(solve.starts, TRACED))
        self.curves.remember(outcome.report["ends"])
        if not len(segments := outcome.report["segments"]):
            return None
        self.curves.replace(solve.subjects, segments)
        return self.facts.archive.worth(self.curves.outline(segments))

    def _polish(self, starts: Floats, usual: int, allowance: int) -> Solve | None:
        descents = self.descents
        if not len(starts) or allowance < descents.smooth_cost(2):
            return None
        self.findings.append(Stages(starts, BUSY))
        iterations = int(descents.iterations(SETTINGS.longest_polish))
        wanted = SETTINGS.reserve * usual * len(starts) + descents.smooth_cost(iterations)
        return Polish(
            allowance=min(allowance, wanted),
            tolerance=max(SETTINGS.polish_tolerance, descents.tolerance)
            if self.space.objectives > 1
            else SETTINGS.single_objective_tolerance,
            iterations=iterations,
            tests=max(0, SETTINGS.precision_tests - int(descents.votes.sum())),
            **descents.fields(starts),
        )

    def _trace(self, starts: Floats, usual: int, allowance: int) -> Solve:
        self.findings.append(Stages(starts, BUSY))
        # Allow as much again for the first splits, and a reserve.
        allowance = min(allowance, usual * (2 * len(starts) + 2))
        return self.curves.trace(allowance, starts, np.empty(0, dtype=np.int64))
