"""The base class of the three algorithms, which are asked for solves and told their outcomes."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.algorithms.opening import Opening, smoke_test_size
from bnb_ray.search.facts.mutable_facts import MutableFacts
from bnb_ray.search.scheduling.budget import designs_in_flight, most_per_solve
from bnb_ray.search.solves.base import SMOKE_TEST, START, Designs, Outcome, Solve
from bnb_ray.search.state import State, Stateful
from bnb_ray.settings import Settings

# A descent or an NSGA-II solve may take this many rounds of evaluations, one after another. If the
# workers can spend the budget in fewer rounds, they would end up waiting for such a solve.
_FEW_ROUNDS = 100


class Algorithm(Stateful):
    """A state machine whose state consists of `facts` and its own `dump`.

    What it asks for depends only on that state and on the sequence of calls to `ask` and `tell`. It
    never depends on time, or on where the solves ran.
    """

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.facts = MutableFacts(space, settings)
        self.opening = Opening(self.facts)
        self.most_per_solve = most_per_solve(space)

    def ask(self, room: int | None = None, workers: int = 0) -> Solve | None:
        """Return a solve that fits the remaining budget, or None if there is none for now.

        A run that is not repeatable passes `room`: the number of designs that it needs at once to
        keep its `workers` busy, however many are in flight already.
        """
        facts = self.facts
        if (left := facts.left) <= 0:
            return None
        facts.few_rounds = left < _FEW_ROUNDS * workers
        solve = self.opening.ask(left) or self._ask(left, room)
        if (
            solve is None
            and not facts.worked
            and self.opening.has_model
            and (room or not facts.in_flight)
        ):
            count = room or max(smoke_test_size(self.space), designs_in_flight(self.settings))
            solve = self.opening.further_smoke_test(min(count, left))
        return solve and self.enter(solve)

    def enter(self, solve: Solve) -> Solve:
        """Put `solve` in flight."""
        whole = self.settings.record or self.space.noisy or solve.coarse
        solve.stride = 1 if whole else self.facts.store.stride
        self._asked(solve)
        self.facts.in_flight.append(solve)
        return solve

    def divided(self, most: int) -> list[Solve]:
        """Split the newest solve into up to `most` parts if it is `divisible`, and return them.

        The outcome of each part is then told by itself.
        """
        solve = self.facts.in_flight[-1]
        if not (isinstance(solve, Designs) and solve.divisible and len(solve.X)):
            return [solve]
        parts: list[Solve] = [
            dataclasses.replace(
                solve,
                allowance=len(X),
                X=X,
                advances={
                    name: each * len(X) / len(solve.X) for name, each in solve.advances.items()
                },
            )
            for X in np.array_split(solve.X, min(most, len(solve.X)))
        ]
        self.facts.in_flight[-1:] = parts
        return parts

    def tell(self, solve: Solve, outcome: Outcome) -> None:
        """Take the outcome of any solve in flight."""
        facts = self.facts
        facts.in_flight = [other for other in facts.in_flight if other is not solve]
        if solve.coarse:
            facts.coarse = np.concatenate([facts.coarse, outcome.sample.numbers])
            facts.counts.solves += 1
            facts.idle += not outcome.evaluations
            return
        facts.counts.add(solve.label, outcome)
        facts.store.add(outcome.sample, solve.stride)
        if isinstance(solve, Designs) and solve.label in (SMOKE_TEST, START):
            self.opening.tell(solve, outcome.report["rows"])
            self.open()
        else:
            self._tell(solve, outcome)

    def resume(
        self, state: State, owners: Sequence[str], replays: Callable[[int], bool]
    ) -> list[bool]:
        """Restore the state from a `dump`, and return which of the solves in flight go on.

        The facts must have been loaded. `owners` names the strategy of each solve in flight, and
        `replays(index)` says whether that solve can continue where it stood. If a solve does not go
        on, the driver keeps the evaluations that it had made.
        """
        self.load(state)
        return [True] * len(owners)

    def provisional(self) -> Floats:
        """Rows that are not in the archive, but count towards the front or the misses so far."""
        return np.concatenate([self.facts.misses, self.opening.rows])

    def ending(self) -> str:
        """The run's final status, once nothing is in flight and nothing more is asked for."""
        raise NotImplementedError

    def modules(self) -> list[str]:
        """The modules whose kernels it expects to call, in the order in which it needs them."""
        return [__name__, type(self).__module__]

    def stream(self, *place: int) -> np.random.Generator:
        """A random generator that depends only on the run's seed and on the numbers `place`."""
        return np.random.default_rng([self.settings.seed, *place])

    def change_streams(self) -> None:
        """Switch to fresh random numbers, so as not to repeat the draws of an earlier search.

        This is needed after it was told of solves that it did not ask for itself.
        """

    def open(self) -> None:
        """Take the rows of the `opening`. An algorithm may wait until the opening has ended."""
        raise NotImplementedError

    def _ask(self, left: int, room: int | None) -> Solve | None:
        raise NotImplementedError

    def _asked(self, solve: Solve) -> None:
        """Note that `solve` is about to be in flight. It may be one of the opening's."""

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        raise NotImplementedError
