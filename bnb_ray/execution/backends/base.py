"""What the driver asks of a back end."""

from collections.abc import Sequence

from bnb_ray.execution.pending import Pending
from bnb_ray.search.facts.archive import Archive


class Backend:
    """Holds the archive, and works on the driver's solves with `workers` evaluations at once."""

    archive: Archive
    workers = 1

    def work(self, window: Sequence[Pending], until: float) -> None:
        """Advance the solves until another has its outcome, or soon after the time `until`."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
