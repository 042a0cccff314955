"""The back end for `workers=0`."""

import time
from collections.abc import Sequence

from bnb_ray.problem.evaluation import Evaluate, Evaluator, with_retries
from bnb_ray.problem.problem import Problem
from bnb_ray.runtime.backends.base import Backend, Pace
from bnb_ray.runtime.guard import Guarded
from bnb_ray.runtime.pending import Pending
from bnb_ray.runtime.stopping import Abandoned, Stop
from bnb_ray.search.archive import Archive
from bnb_ray.settings import Settings

# In this process a batch is cut into calls of about this many seconds, between which the driver
# can checkpoint. A vectorised model gets longer ones, because it gains from large batches.
_CALL_SECONDS = {False: 0.2, True: 5.0}


class InProcess(Backend):
    """Runs one solve at a time, oldest first, without Ray."""

    def __init__(
        self, problem: Problem, settings: Settings, archive: Archive, pace: Pace, stop: Stop
    ) -> None:
        self.archive, self.pace, self._stop = archive, pace, stop
        evaluator = Evaluator(problem)
        timeout = settings.evaluation_timeout
        self._guard = Guarded(evaluator, evaluator.space, problem.vectorized, timeout)
        evaluate: Evaluate = evaluator if timeout is None else self._guard
        self._evaluate = with_retries(evaluate, settings.retries)

    def work(self, window: Sequence[Pending], until: float) -> None:
        pending, stop, pace = window[0], self._stop, self.pace
        pending.begin()
        longest = min(_CALL_SECONDS[pace.vectorized], max(stop.deadline - time.monotonic(), 0.01))
        while pending.outcome is None and stop.signal is None:
            places, X = pending.take(pace.designs_in(longest))
            started = time.monotonic()
            try:
                stop.in_model = True
                part = self._evaluate(X)
                stop.in_model = False
            except Abandoned:
                return
            ended = time.monotonic()
            pace.note("driver", len(X), ended - started)
            pending.give(places, part)
            if ended >= until:
                return

    def close(self) -> None:
        self._guard.close()
