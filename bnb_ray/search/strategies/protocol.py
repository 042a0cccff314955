"""The interface between the scheduler and a strategy."""

from typing import Any, ClassVar

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.facts.findings import Finding
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import Outcome, Solve
from bnb_ray.search.state import Stateful
from bnb_ray.settings import Settings

# After this many solves in a row that evaluate nothing, the search has no new designs to offer.
MOST_IDLE_SOLVES = 50


class Strategy(Stateful):
    """One way of proposing designs. A subclass needs only `name` and `propose`.

    It may be asked for the first time at any point of a run, and must then start from the `facts`
    alone. What it proposes may depend only on those, on its own state and on `rng`.

    Attributes:
        name: The key of its state in a checkpoint.
        state_version: Raise it whenever its `dump` or its solves change. A stored state of another
            version is dropped.
        label: Its evaluations are reported as `spent.LABEL`. The default is its name.
        rests: Whether it is skipped for a while after a solve that evaluated almost nothing.
        needs_rows: Whether it is asked only after some design has worked.
        steady_state: Whether it proposes `Designs` of any size, and can observe them one by one.
        sequential: Whether all its solves take many rounds of evaluations, one after another.
        serial: Whether each solve builds on its last one, so that its turn waits for that outcome.
        leads: Whether it may spend a small budget alone. Only the kernels of such strategies are
            compiled in advance for a small budget.
        findings: The changes that it wants made to the facts. The scheduler takes them after each
            call.
    """

    name: ClassVar[str]
    state_version: ClassVar[int] = 1
    label: ClassVar[str] = ""
    rests: ClassVar[bool] = True
    needs_rows: ClassVar[bool] = True
    steady_state: ClassVar[bool] = False
    sequential: ClassVar[bool] = False
    serial: ClassVar[bool] = False
    leads: ClassVar[bool] = False

    def __init__(self, facts: Facts) -> None:
        self.facts, self.space = facts, facts.space
        self.findings: list[Finding] = []

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        """Whether it takes part in a run with this space and these settings."""
        return True

    @property
    def floor(self) -> float:
        """Its weight when it has gained nothing lately."""
        return 0.05

    def weight(self, merit: float) -> float:
        """Its claim on the budget, given its `merit`: its recent gain over the best one's.

        A strategy with a weight of 0 is not asked. If some have an infinite weight, only the first
        of those is asked.
        """
        return 0.0 if self.facts.settled else self.floor + merit

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        """A solve of about `size` evaluations and at most `allowance`; None if it has no work."""
        raise NotImplementedError

    def propose_within(self, box: Space, count: int, rng: np.random.Generator) -> Floats | None:
        """Up to `count` designs from a `box` within the space, or None if it has no advice."""
        return None

    def observe(self, solve: Any, outcome: Outcome) -> float | None:
        """Learn from the outcome of one of its own solves, which has already entered the facts.

        It may return a further gain that the solve has made certain but not yet added to the
        archive.
        """
        return None

    def notice(self) -> None:
        """React to the outcome of another strategy's solve, which has just entered the facts."""

    def covers(self) -> float:
        """The share of the front whose small gaps it will close in any case."""
        return 0.0
