"""The one loop: ask for solves, have them run, and apply their outcomes in the order asked."""

import time
from collections import deque
from collections.abc import Callable

from bnb_ray.arrays import Floats
from bnb_ray.problem.evaluation import Evaluated
from bnb_ray.problem.space import Space, evaluated
from bnb_ray.runtime.backends.base import Backend
from bnb_ray.runtime.history import History
from bnb_ray.runtime.pending import Pending
from bnb_ray.runtime.probe import model_error
from bnb_ray.runtime.stopping import Stop
from bnb_ray.search.algorithm import Algorithm
from bnb_ray.search.paper import Nsga2, Paper
from bnb_ray.search.scheduler import Scheduler
from bnb_ray.search.solves.base import Designs, Outcome, Running, Solve
from bnb_ray.search.state import State
from bnb_ray.settings import Settings

_ALGORITHMS: dict[str, type[Algorithm]] = {"bnb": Scheduler, "paper": Paper, "nsga2": Nsga2}
# The longest the loop waits before it looks at signals, the clock and the display, in seconds.
_HEARTBEAT = 0.1
# If the first solves make this many evaluations and all fail, though the probe worked, the workers
# lack something that the model needs.
_HOPELESS = 1_000


class Driver:
    """A search, its window of solves in flight, and its history: all that a checkpoint holds."""

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.algorithm = _ALGORITHMS[settings.algorithm](space, settings)
        self.facts = self.algorithm.facts
        self.history = History()
        self.window: deque[Pending] = deque()
        # A few rows by which to tell, on resuming, whether the model is still the same.
        self.witnesses = space.no_rows()
        self._seconds_before = 0.0
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return self._seconds_before + time.monotonic() - self._started

    def begin(self, probed: Evaluated, trusted: Floats, unevaluated: Floats) -> None:
        """Start a search from the probe's rows, rows taken on trust, and designs to evaluate."""
        running = Running(
            Designs(allowance=len(probed.rows), X=self.space.X(probed.rows)), self.space
        )
        running.feed(probed)
        self.witnesses = evaluated(probed.rows)[:2]
        self.algorithm.begin(running.outcome(), trusted, unevaluated)
        self.history.note(self.algorithm, self.seconds)

    def run(
        self, backend: Backend, stop: Stop, heartbeat: Callable[[Outcome | None], None]
    ) -> str | None:
        """Search until the end, and return its status; or until `stop`, and return None.

        `heartbeat` gets each outcome applied, or None while waiting. During it, and afterwards,
        `dump` gives a state from which the search goes on exactly as it would have.
        """
        algorithm, window = self.algorithm, self.window
        self.facts.archive = backend.archive
        if not window:
            self._refill()
        while window:
            if stop.requested:
                return None
            backend.work(window, min(time.monotonic() + _HEARTBEAT, stop.deadline))
            outcome = window[0].outcome
            if outcome is not None and outcome.failed and stop.signal is not None:
                return None  # The signal may be why those designs failed.
            if outcome is not None:
                self._refuse_hopeless(outcome)
                window.popleft()
                algorithm.tell(outcome)
                self.history.note(algorithm, self.seconds)
                self._refill()
            heartbeat(outcome)
        return algorithm.ending()

    def unapplied(self) -> list[Evaluated]:
        """What the solves in the window have evaluated in the driver's sight."""
        return [pending.journal()[1] for pending in self.window]

    def dump(self, signalled: bool) -> State:
        """The `facts`, and apart from them the `state` that a later release may drop."""
        return {
            "facts": {
                **self.facts.dump(),
                "start": self.algorithm.start,
                "pending": [pending.dump(signalled) for pending in self.window],
                "history": self.history.dump(),
                "witnesses": self.witnesses,
                "seconds": self.seconds,
            },
            "state": {
                "algorithm": self.algorithm.dump(),
                "solves": [pending.solve.dump() for pending in self.window],
            },
        }

    def load(self, checkpoint: State) -> None:
        space, facts, state = self.space, checkpoint["facts"], checkpoint["state"]
        self.facts.load(facts)
        self.history.load(facts["history"])
        self.algorithm.start = facts["start"]
        self.witnesses, self._seconds_before = facts["witnesses"], facts["seconds"]
        journals, solves = facts["pending"], [Solve.loaded(each) for each in state["solves"]]
        owners = [each["fields"]["strategy"] for each in state["solves"]]

        def replays(index: int) -> bool:
            solve = solves[index]
            return solve is not None and Pending.loaded(journals[index], solve, space).replays()

        going_on = self.algorithm.resume(state["algorithm"], owners, replays)
        for journal, solve, goes_on in zip(journals, solves, going_on, strict=True):
            self.window.append(Pending.loaded(journal, solve if goes_on else None, space))
            self.facts.in_flight.append(self.window[-1].solve)

    def _refill(self) -> None:
        while len(self.window) < self.settings.window and (solve := self.algorithm.ask()):
            self.window.append(Pending(solve, self.space))

    def _refuse_hopeless(self, outcome: Outcome) -> None:
        counts = self.facts.counts
        failures = counts.failures + sum(outcome.failure_counts.values())
        worked = counts.evaluations + outcome.evaluations - failures
        if outcome.failed and failures >= _HOPELESS and worked <= counts.spent["probe"]:
            raise model_error(
                f"{failures:,} designs in a row", [each for _, each in outcome.failed]
            )
