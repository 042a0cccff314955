"""What the three algorithms share. Each is asked for solves and told their outcomes, in order."""

from collections.abc import Callable, Sequence

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.space import Space
from bnb_ray.search.budget import most_per_solve
from bnb_ray.search.mutable_facts import MutableFacts
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.state import State, Stateful
from bnb_ray.settings import Settings


class Algorithm(Stateful):
    """A state machine over `facts`. Its `dump` is the rest of its state.

    What it asks for depends only on those two and on the order of `ask` and `tell` calls, never on
    time or on where solves ran.

    Attributes:
        start: Until the search opens: the `rows` known so far, and the user's start `designs`
            that have not been asked for.
    """

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.facts = MutableFacts(space, settings)
        self.start: dict[str, Floats] = {}
        self.most_per_solve = most_per_solve(space)

    def begin(self, probe: Outcome, trusted: Floats, designs: Floats) -> None:
        """Take the probe's outcome, rows that cost nothing, and the designs to evaluate first."""
        self.facts.counts.add("probe", probe)
        self.facts.store.add(probe.sample)
        rows = np.concatenate([probe.sample.rows, trusted])
        if len(designs):
            self.start = {"rows": rows, "designs": designs}
        else:
            self._open(rows)

    def ask(self) -> Solve | None:
        """A solve within what is left of the budget, or None if there is none for now."""
        facts = self.facts
        if (left := facts.left) <= 0 or (self.start and facts.in_flight):
            return None
        solve: Solve | None
        if self.start:
            X, self.start["designs"] = self.start["designs"][:left], self.start["designs"][:0]
            solve = Designs(allowance=len(X), label="start", X=X)
        else:
            solve = self._ask(left)
        if solve is not None:
            solve.stride = 1 if self.settings.record else facts.store.stride
            facts.in_flight.append(solve)
        return solve

    def tell(self, outcome: Outcome) -> None:
        """Take the outcome of the oldest solve in flight."""
        solve = self.facts.in_flight.popleft()
        self.facts.counts.add(solve.label, outcome)
        self.facts.store.add(outcome.sample, solve.stride)
        if self.start:
            rows, self.start = np.concatenate([self.start["rows"], outcome.report["rows"]]), {}
            self._open(rows)
        else:
            self._tell(solve, outcome)

    def resume(
        self, state: State, owners: Sequence[str], replays: Callable[[int], bool]
    ) -> list[bool]:
        """Take up a `dump`, after the facts, and say which of the solves in flight go on.

        `owners` has each one's strategy, and `replays` tells whether one can be taken up where it
        stood. Of one that does not go on, the driver keeps the evaluations.
        """
        self.load(state)
        return [True] * len(owners)

    def provisional(self) -> Floats:
        """Rows outside the archive that count for the front so far, or for the nearest misses."""
        return np.concatenate([self.facts.misses, self.start.get("rows", self.space.no_rows())])

    def ending(self) -> str:
        """The status once nothing is in flight and nothing is asked for."""
        raise NotImplementedError

    def stream(self, *place: int) -> np.random.Generator:
        """The random numbers of one place in the search."""
        return np.random.default_rng([self.settings.seed, *place])

    def _open(self, rows: Floats) -> None:
        """Set the search up, given all the rows known before it."""
        raise NotImplementedError

    def _ask(self, left: int) -> Solve | None:
        raise NotImplementedError

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        raise NotImplementedError
