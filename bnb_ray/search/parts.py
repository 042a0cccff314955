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
from bnb_ray.solvers.foothold import DIFFERENCE_STEPS
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.solve import Designs, Outcome, Solve
from bnb_ray.solvers.tracing import descent_cost

# With fewer reals than this, a Hessian is learnt sooner than a wrong one is unlearnt.
_WORTH_INHERITING = 6
# By finite-difference step, the scaled accuracy that a model which needs it can hardly exceed.
_NOISE = (0.0, 3e-6, 1e-3)
# Exploring ends when the front has not moved since one part in this many had been spent.
_PATIENCE = 20
# A front's spacing, times the evaluations spent, when about a tenth of them went to filling it.
_EARLY_SPACING = 5.0


class Knowledge(Algorithm):
    """All that the search has learnt.

    Attributes:
        seen: The keys of the designs evaluated or under way.
        curvature: The Hessian of the last polishing descent that converged.
        moved_at: The evaluations spent when the front last moved by more than its resolution.
        descents: How many recent descents did not converge, how many did, and how many met a kink.
        filling: Whether there are traced segments to fill.
        votes: By finite-difference step, at how many designs it was the finest that the model bore.
    """

    saved: tuple[str, ...] = (
        *Algorithm.saved,
        "seen",
        "recall",
        "pool",
        "votes",
        "curvature",
        "moved_at",
        "descents",
        "filling",
    )

    def __init__(self, space: Space, settings: Settings, archive: Archive) -> None:
        super().__init__(space, settings, archive)
        self.limit = settings.archive_limit or default_limit(space.objectives)
        self.seen, self.recall, self.pool = Seen(), Recall(space), Pool(space)
        self.votes = np.zeros(len(DIFFERENCE_STEPS), dtype=np.int64)
        self.moved_at = 0
        self.filling = False
        self.descents = np.array([1.0, 1.0, 0.0])
        self.curvature: Floats | None = None

    @property
    def population(self) -> int:
        """A population size that suits the budget and the number of variables."""
        free = len(self.space.reals) + len(self.space.integers)
        wanted = 0.2 * math.sqrt(self.budget) + min(free, 50) / 2 + 4 * (self.space.objectives - 2)
        return int(min(max(wanted, 8), 96))

    @property
    def settled(self) -> bool:
        """Whether the front has stood still for so long that exploring is given up."""
        space = self.space
        least = 10_000 * (1 + len(space.reals)) + min(50 * space.assignments, 200_000)
        return self.summary.size > 0 and self.spent > max(_PATIENCE * self.moved_at, least)

    @property
    def smoothness(self) -> float:
        """How well descent suits the model, from 0 (kinks, noise) to 1."""
        return float((self.descents[1] / max(self.descents[:2].sum(), 1e-9)) ** 2)

    @property
    def finest(self) -> float:
        """The spacing, scaled, that a two-objective front can have by the end of the budget."""
        return 0.5 / min(self.limit, max(self.budget / 2, 50))

    @property
    def spacing(self) -> float:
        """The spacing to keep up for now. Finer points are wasted if a better leaf turns up."""
        return max(self.finest, _EARLY_SPACING / self.spent)

    @property
    def slight(self) -> float:
        """A gap up to this size is for filling to close, or is rounding error."""
        rounding = 1e-9 * bool(len(self.space.reals))
        return rounding + 2 * self.spacing * self.smoothness * self.filling

    @property
    def tolerance(self) -> float:
        """How near its leaf's front a traced design should be, scaled: far below the spacing."""
        return self.tolerance_at(self.finest)

    def tolerance_at(self, spacing: float) -> float:
        costliness = max(1.0, len(self.space.reals) / 6)
        return max(float(min(spacing * costliness, 2e-3) ** 1.6), _NOISE[int(self.votes.argmax())])

    def cost(self, iterations: float) -> int:
        """The evaluations of a descent that takes so many iterations where the model is smooth."""
        kinked = self.descents[2] / max(self.descents[:2].sum(), 1e-9)
        return descent_cost(self.space, iterations + kinked * (10 + 3 * len(self.space.reals)))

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
            "curvature": self.curvature if len(self.space.reals) >= _WORTH_INHERITING else None,
            "precision": int(self.votes.argmax()),
        }


class Part:
    """One way of spending evaluations.

    Attributes:
        label: The heading under which its evaluations are reported.
        floor: Its weight in the allotment when it has gained nothing lately.
    """

    saved: tuple[str, ...] = ()
    label: str
    floor: float

    def __init__(self, search: Knowledge) -> None:
        self.search, self.space = search, search.space

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        """A solve of about `size` evaluations and at most `left`, or None if it has no work."""
        raise NotImplementedError

    def absorb(self, solve: Any, outcome: Outcome) -> None:
        """Take the outcome of its own solve, which the archive has just been offered."""

    def promised(self, outcome: Outcome) -> float:
        """The gain that its solve has made certain, beyond what it added to the archive."""
        return 0.0

    def weight(self, merit: float) -> float:
        """Its weight in the allotment, given how it compares with the best part, from 0 to 1."""
        return self.floor + merit


def drawn(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """`count` positions, each drawn in proportion to its weight."""
    totals = weights.cumsum()
    places: Ints = np.searchsorted(totals, rng.random(count) * totals[-1], side="right").clip(
        0, len(totals) - 1
    )
    return places


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
