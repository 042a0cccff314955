"""What descents have shown of the model, and what the next ones inherit from them."""

from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import holds, table_of
from bnb_ray.numerics.sqp.iterate import DIFFERENCE_STEPS
from bnb_ray.search.facts.leaves import leaf_keys
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import Report
from bnb_ray.search.state import Stateful
from bnb_ray.search.strategies.continuation.settings import SETTINGS


class Descents(Stateful):
    """The record of recent descents.

    Attributes:
        smallness: How small the budget is, from 0 for a usual one to 1 for the smallest.
        endings: How many descents did not converge, how many did, and how many met a kink.
        votes: For each finite-difference step, the number of designs at which it was the finest
            step that the model's noise allowed.
        hessian: The Hessian of the last polishing descent that converged.
        rows, leaves: The latest rows that descents evaluated, and the key of each one's leaf.
    """

    saved = ("endings", "votes", "hessian", "rows", "leaves")

    def __init__(self, facts: Facts) -> None:
        self._facts, self._space = facts, facts.space
        self.smallness = float(np.interp(facts.budget, SETTINGS.small_budgets, (1, 0)))
        self.endings = np.array([1.0, 1.0, 0.0])
        self.votes = np.zeros(len(DIFFERENCE_STEPS), dtype=np.int64)
        self.hessian: Floats | None = None
        self.rows = self._space.no_rows()
        self.leaves = np.empty(0, dtype=np.uint64)

    @property
    def smoothness(self) -> float:
        """How well descent suits the model, from 0 (kinks, noise) to 1."""
        return self._share(1) ** 2

    @property
    def tolerance(self) -> float:
        """How near its leaf's front a traced design should be."""
        return self.tolerance_at(self._facts.finest)

    def tolerance_at(self, spacing: float) -> float:
        wanted = min(spacing, SETTINGS.widest_spacing) ** SETTINGS.tolerance_power
        return max(
            float(wanted * SETTINGS.small_loosening**self.smallness),
            SETTINGS.noise[int(self.votes.argmax())],
        )

    def iterations(self, rule: tuple[float, float]) -> float:
        """The iterations that a `rule` gives: its first number, plus its second for each real."""
        return rule[0] + rule[1] * len(self._space.reals)

    def smooth_cost(self, iterations: float) -> int:
        """Roughly the evaluations that this many iterations take on a smooth model."""
        return int(iterations * (len(self._space.reals) + 2))

    def cost(self, iterations: float) -> int:
        """The same as `smooth_cost`, plus what this model's kinks add."""
        kinks = self._share(2) * self.iterations(SETTINGS.kink_iterations)
        return self.smooth_cost(iterations + kinks)

    def fields(self, starts: Floats) -> dict[str, Any]:
        """The fields that every `Local` solve needs."""
        wanted = table_of(leaf_keys(self._space, starts), 0)
        inherits = len(self._space.reals) >= SETTINGS.worth_inheriting
        return {
            "starts": starts,
            "scale": self._facts.scale,
            "recalled": self.rows[holds(wanted, self.leaves)],
            "hessian": self.hessian if inherits else None,
            "precision": int(self.votes.argmax()),
        }

    def learn(self, report: Report) -> None:
        """Learn from the report of a `Local` solve."""
        self.endings = SETTINGS.memory * self.endings + report["descents"]
        self.votes = self.votes + report.get("votes", 0)
        if report.get("hessian") is not None:
            self.hessian = report["hessian"]
        self.recall(report["evaluated"])

    def recall(self, rows: Floats) -> None:
        most_rows, most_numbers = SETTINGS.recalled
        kept = min(most_rows, most_numbers // self._space.width)
        self.rows = np.concatenate([self.rows, rows])[-kept:]
        self.leaves = np.concatenate([self.leaves, leaf_keys(self._space, rows)])[-kept:]

    def _share(self, ending: int) -> float:
        endings: list[float] = self.endings.tolist()
        return endings[ending] / max(endings[0] + endings[1], 1e-9)
