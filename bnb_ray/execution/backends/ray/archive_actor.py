"""The archive in a Ray actor, behind a stand-in that brings it back if the actor dies."""

import functools
import pickle
from typing import Any, cast

import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bnb_ray.arrays import Floats
from bnb_ray.execution.backends.ray.cluster.connection import spare_actors
from bnb_ray.search.facts.archive import Archive, Frontier, Summary

# Once this many numbers have been merged since the last snapshot, the driver takes a new one.
_LOGGED_NUMBERS = 4_000_000
# An actor that dies this often in one call is not going to stay up.
_REVIVALS = 5
# One that takes this many seconds hangs, or has no place to run: a call takes milliseconds.
_PATIENCE = 30.0


class ArchiveActor:
    """Calls travel as pickles, because the arrays that Ray hands over itself are read-only."""

    def __init__(self, made_from: bytes) -> None:
        self.become(made_from)

    def become(self, made_from: bytes) -> None:
        space, limit, snapshot, merges = pickle.loads(made_from)
        self._archive = Archive(space, limit)
        self._archive.restore(*snapshot)
        for rows in merges:
            self._archive.merge(rows)

    def call(self, request: bytes) -> bytes:
        """The answers to a list of calls, each a method's name and then its arguments."""
        calls = pickle.loads(request)
        return pickle.dumps([getattr(self._archive, name)(*rest) for name, *rest in calls])

    def cancel(self, tasks: list[Any]) -> None:
        for task in tasks:
            ray.cancel(task, force=True)


class RemoteArchive:
    """Has the methods of `Archive`, and starts as a copy of `local`.

    It keeps the last snapshot and the merges since. A new actor replays them, and so holds exactly
    what the lost one did; so does this process, if no actor will answer.

    A search that asks for gaps does so between any two merges, so from its first such question on,
    each merge brings the actor's frontier back with it.
    """

    def __init__(self, local: Archive) -> None:
        self._space, self._limit = local.space, local.limit
        self._snapshot = local.snapshot()
        self._merges: list[Floats] = []
        self._logged = 0
        self._frontier: Frontier | None = None
        self._here: ArchiveActor | None = None
        try:
            self._actor = (spare_actors() or []).pop()
        except IndexError:
            self._actor = self._start()
        else:
            self._actor.become.remote(self._made_from())

    def merge(self, rows: Floats, slight: float = 0.0) -> Summary:
        if self._frontier is None:
            summary = self._call("merge", rows, slight)
        else:
            summary, self._frontier = self._answers(("merge", rows, slight), ("frontier",))
        self._merges.append(rows)
        self._logged += rows.size + 100
        if self._logged > _LOGGED_NUMBERS:
            self.snapshot()
        return cast(Summary, summary)

    def restore(self, rows: Floats, typical: Floats) -> None:
        self._snapshot, self._merges, self._logged = (rows, typical), [], 0
        self._frontier = None
        self._call("restore", rows, typical)

    def gaps(self, F: Floats) -> Floats:
        if self._frontier is None:
            self._frontier = self._call("frontier")
        return self._frontier.gaps(F)

    def snapshot(self) -> tuple[Floats, Floats]:
        if self._merges:
            self._snapshot = self._call("snapshot")
            self._merges, self._logged = [], 0
        return self._snapshot

    def __getattr__(self, query: str) -> Any:
        return functools.partial(self._call, query)

    def cancel(self, tasks: list[Any]) -> None:
        """Have the actor cancel these tasks of the driver's. A lost actor does nothing."""
        self._actor.cancel.remote(tasks)

    def close(self) -> None:
        if (spares := spare_actors()) is None:
            ray.kill(self._actor)
        elif self._here is None:
            spares.append(self._actor)

    def _start(self) -> Any:
        # Beside the driver: calls are quicker, and losing another node cannot touch it.
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
        actor: Any = ray.remote(ArchiveActor)
        options = {"num_cpus": 0, "scheduling_strategy": here, "enable_task_events": False}
        return actor.options(**options).remote(self._made_from())

    def _made_from(self) -> bytes:
        return pickle.dumps((self._space, self._limit, self._snapshot, self._merges))

    def _call(self, method: str, *arguments: Any) -> Any:
        return self._answers((method, *arguments))[0]

    def _answers(self, *calls: tuple[Any, ...]) -> Any:
        request = pickle.dumps(calls)
        for _ in range(_REVIVALS if self._here is None else 0):
            try:
                return pickle.loads(ray.get(self._actor.call.remote(request), timeout=_PATIENCE))
            except GetTimeoutError:
                break
            except RayError as error:
                if isinstance(error, RayTaskError) and not isinstance(error, RayActorError):
                    raise
                ray.kill(self._actor)
                self._actor = self._start()
        if self._here is None:
            ray.kill(self._actor)
            self._here = ArchiveActor(self._made_from())
        return pickle.loads(self._here.call(request))
