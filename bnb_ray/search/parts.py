"""What the parts of the default search share, and what each must offer."""

import math
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.model.space import Space
from bnb_ray.search.algorithm import Algorithm
from bnb_ray.search.archive import Archive, default_limit
from bnb_ray.search.memory import Recall, Seen
from bnb_ray.search.pool import Pool
from bnb_ray.settings import Settings
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.solve import Designs, Outcome, Solve
from bnb_ray.solvers.sqp import DIFFERENCE_STEPS


class Knowledge(Algorithm):
    """All that the search has learnt.

    Attributes:
        seen: The keys of the designs evaluated or under way.
        votes: By finite-difference step, how many descents it served.
    """

    saved: tuple[str, ...] = (*Algorithm.saved, "seen", "recall", "pool", "votes")

    def __init__(self, space: Space, settings: Settings, archive: Archive) -> None:
        super().__init__(space, settings, archive)
        self.limit = settings.archive_limit or default_limit(space.objectives)
        self.seen, self.recall, self.pool = Seen(), Recall(space), Pool(space)
        self.votes = np.zeros(len(DIFFERENCE_STEPS), dtype=np.int64)

    @property
    def population(self) -> int:
        """A population size that suits the budget and the number of variables."""
        free = len(self.space.reals) + len(self.space.integers)
        wanted = 0.2 * math.sqrt(self.budget) + min(free, 50) / 2 + 4 * (self.space.objectives - 2)
        return int(min(max(wanted, 8), 96))

    @property
    def finest(self) -> float:
        """The spacing, scaled, that a two-objective front can have by the end of the budget."""
        return 0.5 / min(self.limit, max(self.budget / 2, 50))

    @property
    def tolerance(self) -> float:
        """How near its leaf's front a traced design should be, scaled: far below the spacing."""
        return min(self.finest, 1e-3) ** 1.5

    def fresh(self, X: Floats, **fields: Any) -> Designs | None:
        """A solve for those of the designs `X` that are new, if any are. `subjects` are theirs."""
        new = self.seen.add(keys_of(X))
        subjects = fields.get("subjects", np.empty(len(X), dtype=np.int64))[new]
        return Designs(allowance=len(subjects), X=X[new], subjects=subjects) if new.any() else None

    def local(self, starts: Floats) -> dict[str, Any]:
        """The fields that every descending solve needs."""
        return {
            "starts": starts,
            "scale": self.summary.scale,
            "known": self.recall.near(starts) if len(starts) else starts,
            "precision": int(self.votes.argmax()),
        }


class Part:
    """One way of spending evaluations.

    Attributes:
        label: The heading under which its evaluations are reported.
        floor: Its weight in the allotment when it has gained nothing lately.
        reach: The weight that it adds by gaining more than the others.
    """

    saved: tuple[str, ...] = ()
    label: str
    floor: float
    reach = 1.0

    def __init__(self, search: Knowledge) -> None:
        self.search, self.space = search, search.space

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        """A solve of about `size` evaluations and at most `left`, or None if it has no work."""
        raise NotImplementedError

    def absorb(self, solve: Any, outcome: Outcome) -> None:
        """Take the outcome of its own solve, which the archive has just been offered."""

    def success(self, outcome: Outcome) -> float | None:
        """How well the solve went, from 0 to 1; None to judge it by its gain against the others'."""
        return None


def drawn(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """`count` positions, each drawn in proportion to its weight."""
    totals = weights.cumsum()
    return np.searchsorted(totals, rng.random(count) * totals[-1], side="right").clip(
        0, len(totals) - 1
    )


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
