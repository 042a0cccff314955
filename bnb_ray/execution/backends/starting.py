"""Choosing a back end by the settings, and connecting to Ray if that back end needs it."""

import contextlib
from collections.abc import Callable, Iterator

from bnb_ray.execution.backends.base import Backend, Receiver
from bnb_ray.execution.backends.in_process import InProcess
from bnb_ray.execution.backends.ray.cluster.connection import connected
from bnb_ray.execution.pace import Pace
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.problem import Problem
from bnb_ray.search.facts.archive import Archive
from bnb_ray.settings import Settings

Start = Callable[[Problem, Archive, Pace], Backend]


@contextlib.contextmanager
def backends(settings: Settings, receiver: Receiver, stop: Stop) -> Iterator[Start]:
    """Yield a function that starts a back end. It may be called several times."""
    if settings.workers == 0:
        yield lambda problem, archive, pace: InProcess(
            problem, settings, archive, pace, receiver, stop
        )
        return
    with connected(settings) as private:
        from bnb_ray.execution.backends.ray.backend import OnRay

        yield lambda problem, archive, pace: OnRay(
            problem, settings, archive, pace, receiver, private
        )
