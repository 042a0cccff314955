"""What the driver asks of a back end, and where a back end delivers its results."""

from collections.abc import Sequence
from typing import Protocol

from bnb_ray.arrays import Ints
from bnb_ray.execution.pending import Pending
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.search.facts.archive import Archive
from bnb_ray.search.solves.base import Outcome

# The driver looks at signals and the clock at least this often, in seconds.
TICK = 0.1


class Receiver(Protocol):
    """Records evaluations as they arrive, and passes them on to their solves."""

    folders: Folders

    def next_ids(self, pending: Pending, places: Ints) -> Ints:
        """The ids that `number` will return, unless another id is given out first."""

    def number(self, pending: Pending, places: Ints) -> Ints:
        """Give ids to the designs at these `places` in the solve's present batch."""

    def receive(self, pending: Pending, places: Ints, batch: Evaluated, host: str) -> None:
        """Record the evaluated `batch`, which holds the designs at these `places`."""

    def receive_outcome(self, pending: Pending, outcome: Outcome, host: str) -> None:
        """Record the outcome of a solve that ran from start to end on a worker."""

    def flush(self) -> None:
        """Save the slow evaluations that have arrived. It is called before `work` returns."""


class Backend:
    """Holds the archive and runs the driver's solves, with `workers` evaluations at once."""

    archive: Archive
    workers = 1

    @property
    def under_way(self) -> int:
        """How many tasks have been sent out and have not come back."""
        return 0

    def work(self, window: Sequence[Pending], until: float) -> None:
        """Advance the solves until one more has its outcome, or until soon after `until`.

        If the `window` is empty, it only collects the results of tasks that are under way.
        """
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
