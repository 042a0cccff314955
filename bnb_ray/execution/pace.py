"""How long the model takes, where it has been running, and how busy it has kept the workers."""

import math
from collections import Counter

from bnb_ray.problem.evaluation.batches import SLOW_MODEL

# A process's first call may import and compile. It is not timed unless it exceeds this many
# seconds.
_WARM_UP = 30.0


class Pace:
    """Timings of the model and the workers. They shape the search only with `repeatable=false`.

    Attributes:
        timed: The number of designs that the estimates rest on.
        thinking: The seconds that the search has recently taken to choose more designs.
        busy_seconds: The time that workers spent in the model, for evaluations that have ended.
        running_seconds: The same, so far, for the evaluations that have not ended.
        worker_seconds: The time for which there were workers, multiplied by their number.
    """

    def __init__(self, vectorized: bool) -> None:
        self.vectorized = vectorized
        self.model_seconds = self.thinking = 0.0
        self.busy_seconds = self.running_seconds = self.worker_seconds = 0.0
        self.hosts: Counter[str] = Counter()
        self.timed = 0
        self._timed_seconds = self._latest = 0.0
        self._quickest_call = math.inf

    def note(self, host: str, designs: int, seconds: float, first: bool) -> None:
        """Count a call, which may be its process's `first`. A coarse call has 0 `designs`."""
        self.model_seconds += seconds
        self.hosts[host] += designs
        if not designs or (first and SLOW_MODEL * designs <= seconds < _WARM_UP):
            return
        self._latest = (self._latest + seconds / designs) / 2
        self._quickest_call = min(self._quickest_call, seconds)
        self.timed, self._timed_seconds = self.timed + designs, self._timed_seconds + seconds

    @property
    def busy_so_far(self) -> float:
        """The seconds that workers have spent in the model, in running evaluations too."""
        return self.busy_seconds + self.running_seconds

    @property
    def mean(self) -> float:
        """The seconds for each design so far; infinite until one has been timed."""
        return max(self._timed_seconds / self.timed, 1e-9) if self.timed else math.inf

    @property
    def per_design(self) -> float:
        """The seconds to expect for a design.

        A few quick ones, such as failures, do not lower it.
        """
        return max(self._timed_seconds / self.timed, self._latest, 1e-9) if self.timed else math.inf

    @property
    def slow(self) -> bool:
        return self.per_design >= SLOW_MODEL

    @property
    def busy(self) -> float | None:
        """The share of the workers' time that was spent in the model; None without workers."""
        if not self.worker_seconds:
            return None
        return min(self.busy_so_far / self.worker_seconds, 1.0)

    def designs_in(self, seconds: float) -> int:
        """How many designs to send at once for a call of about that length.

        A vectorised model may cost much per call and little per design, so its calls are allowed
        to grow until they take several times the quickest one.
        """
        if self.vectorized and self.timed:
            seconds = max(seconds, 4 * self._quickest_call)
        return max(math.ceil(seconds / self.per_design), 1)

    def spare(self, workers: int) -> int:
        """How many designs must be queued, so that no worker waits while more are chosen."""
        # That is twice as many as end meanwhile on average, because they end at random. The quick
        # ones end first, so the time of those still under way counts too.
        seconds = self.mean + self.running_seconds / max(self.timed, 1)
        return min(round(2 * workers * self.thinking / seconds), workers)
