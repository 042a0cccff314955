"""What the three algorithms share. Each is asked for solves and told their outcomes, in order."""

from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.model.space import Space
from bnb_ray.search.archive import Archive
from bnb_ray.search.nodes import Nodes
from bnb_ray.settings import DEFAULT_EVALUATIONS, LARGEST_COUNT, Effort, Settings
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.pymoo_nsga2 import PymooEvolve
from bnb_ray.solvers.solve import Designs, Outcome, Solve

# A solve makes at most this many evaluations, which keeps the work in flight small, ...
MOST_PER_SOLVE = 50_000
# ... and holds at most this many numbers.
_MOST_NUMBERS = 4_000_000
# Stands for "no limit" where a kernel needs a number.
UNLIMITED = LARGEST_COUNT // 2


def budget_of(settings: Settings) -> int | None:
    """The cap on evaluations, or None if the tuning decides."""
    if settings.evaluations is not None:
        return settings.evaluations
    root = settings.tuning.root
    if settings.tuning.name == "auto" or root.generations is None:
        return DEFAULT_EVALUATIONS
    if settings.algorithm == "bnb":
        # This search has no end of its own, so it gets the usual budget on top of its root solve.
        return DEFAULT_EVALUATIONS + (root.population or 0) * root.generations
    return None


def sized(effort: Effort, population: float, generations: float, stall: float) -> list[int]:
    """`effort` as population, generations and stall, with the given values where it has none."""
    return [
        effort.population or int(population),
        effort.generations or int(generations),
        effort.stall or int(stall),
    ]


class Algorithm:
    """A state machine. Its state is the attributes named in `saved`, all plain data.

    What it asks for depends only on that state and on the order of `ask` and `tell` calls, never
    on time or on where solves ran.
    """

    saved: tuple[str, ...] = ("nodes", "summary", "opening", "spent")

    def __init__(self, space: Space, settings: Settings, archive: Archive) -> None:
        self.space = space
        self.settings = settings
        self.archive = archive
        self.budget = budget_of(settings) or UNLIMITED
        self.nodes = Nodes(space)
        self.summary = archive.merge(space.no_rows())
        self.spent = 0
        # Until the search opens: the known rows, then the start designs not yet submitted.
        self.opening: list[Floats] = []
        self.most_per_solve = min(MOST_PER_SOLVE, _MOST_NUMBERS // space.width)

    def begin(self, rows: Floats, spent: int, unevaluated: Floats) -> None:
        """Take the rows known before the search, their cost, and the designs to evaluate first."""
        self.spent = spent
        if len(unevaluated):
            self.opening = [rows, unevaluated]
        else:
            self._open(rows)

    def ask(self, left: int) -> Solve | None:
        """A solve with an allowance of at most `left`, or None if there is none for now."""
        if not self.opening:
            return self._ask(left)
        X = self.opening.pop()[:left] if len(self.opening) == 2 else None
        return None if X is None else Designs(allowance=len(X), part="start", X=X)

    def tell(self, solve: Solve, outcome: Outcome) -> None:
        self.spent += outcome.evaluations
        if self.opening:
            self._open(np.concatenate([self.opening.pop(), outcome.report["rows"]]))
        else:
            self._tell(solve, outcome)

    def _open(self, rows: Floats) -> None:
        """Set the search up, given all the rows known before it."""
        raise NotImplementedError

    def _ask(self, left: int) -> Solve | None:
        raise NotImplementedError

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        raise NotImplementedError

    def provisional(self) -> Floats:
        """Rows outside the archive that count for the front so far, or for the nearest misses."""
        raise NotImplementedError

    def ending(self) -> str:
        """The status once nothing is in flight and nothing is asked for."""
        raise NotImplementedError

    def stream(self, *place: int) -> np.random.Generator:
        """The random numbers of one place in the search."""
        return np.random.default_rng([self.settings.seed, *place])

    def node_seeds(self, nodes: Ints, attempts: Ints | int = 0) -> Keys:
        """One seed per node, from the run's seed and the node's box."""
        seed = np.tile(divmod(self.settings.seed, 2**32), (len(nodes), 1))
        attempts = np.broadcast_to(attempts, len(nodes))
        boxes = (self.nodes["lower"][nodes], self.nodes["upper"][nodes])
        return keys_of(np.column_stack([seed, attempts, *boxes]).astype(float))

    def evolve(self, **fields: Any) -> Evolve:
        """An NSGA-II solve for the chosen solver; from generation 0 unless `fields` say."""
        start = np.zeros(len(fields["populations"]), dtype=np.int64)
        fields = {"generation": start, "stalled": start, **fields}
        if self.settings.solver == "native":
            return Evolve(**fields)
        return PymooEvolve(solver=self.settings.solver, **fields)
