"""Where solves run. The choice affects how long a run takes, never what it finds."""

import math
import time
from collections import Counter
from collections.abc import Sequence

from bnb_ray.model.evaluation import Evaluate, Evaluator, with_retries
from bnb_ray.model.problem import Problem
from bnb_ray.runtime.guard import Guarded
from bnb_ray.runtime.job import Job
from bnb_ray.runtime.stopping import Abandoned, Stop
from bnb_ray.search.archive import Archive
from bnb_ray.settings import Settings

# In this process a batch is cut into calls of about this many seconds, between which the driver
# can checkpoint. A vectorised model gets longer ones, because it gains from large batches.
_CALL_SECONDS = {False: 0.2, True: 5.0}


class Pace:
    """How long the model takes, and where it has been running."""

    def __init__(self, per_design: float, vectorized: bool) -> None:
        self.per_design = self._quickest_call = max(per_design, 1e-9)
        self.vectorized = vectorized
        self.model_seconds = 0.0
        self.hosts: Counter[str] = Counter()

    def note(self, host: str, designs: int, seconds: float) -> None:
        self.model_seconds += seconds
        self.hosts[host] += designs
        if designs:
            self.per_design = max((self.per_design + seconds / designs) / 2, 1e-9)
            self._quickest_call = min(self._quickest_call, seconds)

    def designs_in(self, seconds: float) -> int:
        """How many designs to send at once for a call of about that length.

        A vectorised model may cost much per call and little per design, so its calls are allowed
        to grow until they take several times the quickest one.
        """
        if self.vectorized:
            seconds = max(seconds, 4 * self._quickest_call)
        return math.ceil(seconds / self.per_design)


class Backend:
    """Holds the archive, and works on the driver's jobs."""

    archive: Archive
    pace: Pace

    def work(self, jobs: Sequence[Job], until: float) -> None:
        """Advance `jobs`; return when the first has its outcome, or soon after the time `until`."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class InProcess(Backend):
    """Runs one job at a time, oldest first, without Ray."""

    def __init__(
        self, problem: Problem, settings: Settings, archive: Archive, pace: Pace, stop: Stop
    ) -> None:
        self.archive, self.pace, self._stop = archive, pace, stop
        evaluator = Evaluator(problem)
        timeout = settings.evaluation_timeout
        self._guard = Guarded(evaluator, evaluator.space, problem.vectorized, timeout)
        evaluate: Evaluate = evaluator if timeout is None else self._guard
        self._evaluate = with_retries(evaluate, settings.retries)

    def work(self, jobs: Sequence[Job], until: float) -> None:
        job, stop, pace = jobs[0], self._stop, self.pace
        job.begin()
        longest = min(_CALL_SECONDS[pace.vectorized], max(stop.deadline - time.monotonic(), 0.01))
        while job.outcome is None and stop.signal is None:
            places, X = job.take(pace.designs_in(longest))
            started = time.monotonic()
            try:
                stop.in_model = True
                part = self._evaluate(X)
                stop.in_model = False
            except Abandoned:
                return
            ended = time.monotonic()
            pace.note("driver", len(X), ended - started)
            job.give(places, part)
            if ended >= until:
                return

    def close(self) -> None:
        self._guard.close()
