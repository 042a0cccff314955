"""What the driver asks of a back end, and how it follows the model's speed."""

import math
from collections import Counter
from collections.abc import Sequence

from bnb_ray.runtime.pending import Pending
from bnb_ray.search.archive import Archive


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

    @property
    def mean(self) -> float:
        """The seconds for each design so far, or for the probe's while there are no others."""
        return self.model_seconds / self.hosts.total() or self.per_design

    def designs_in(self, seconds: float) -> int:
        """How many designs to send at once for a call of about that length.

        A vectorised model may cost much per call and little per design, so its calls are allowed
        to grow until they take several times the quickest one.
        """
        if self.vectorized:
            seconds = max(seconds, 4 * self._quickest_call)
        return math.ceil(seconds / self.per_design)


class Backend:
    """Holds the archive, and works on the driver's solves."""

    archive: Archive
    pace: Pace
    workers = 1

    def work(self, window: Sequence[Pending], until: float) -> None:
        """Advance the solves until the first has its outcome, or soon after the time `until`."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
