"""The archive in a Ray actor, and a proxy that restores it if the actor dies."""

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
# After the actor has died this often in one call, the driver holds the archive itself.
_REVIVALS = 5
# A call takes milliseconds. After this many seconds, the actor hangs or has nowhere to run.
_PATIENCE = 30.0


class ArchiveActor:
    """The actor. Calls travel as pickles, because Ray's own copies of arrays are read-only."""

    def __init__(self, made_from: bytes) -> None:
        self.become(made_from)

    def become(self, made_from: bytes) -> None:
        space, limit, snapshot, merges = pickle.loads(made_from)
        self._archive = Archive(space, limit)
        self._archive.restore(*snapshot)
        for rows in merges:
            self._archive.merge(rows)

    def call(self, request: bytes) -> bytes:
        """Answer a list of calls, each of which is a method's name followed by its arguments."""
        calls = pickle.loads(request)
        return pickle.dumps([getattr(self._archive, name)(*rest) for name, *rest in calls])

    def cancel(self, tasks: list[Any]) -> None:
        for task in tasks:
            ray.cancel(task, force=True)


class RemoteArchive:
    """A proxy with the methods of `Archive`, whose actor starts as a copy of `local`.

    It keeps the last snapshot and the merges since then. If the actor dies, a new one replays them,
    and so holds exactly the same archive. If no actor answers, this process replays them.

    A search that asks for gaps does so after every merge. So once it has asked, each merge also
    fetches the actor's frontier, which saves a call.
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
        """Ask the actor to cancel these tasks of the driver. If it has died, nothing happens."""
        self._actor.cancel.remote(tasks)

    def close(self) -> None:
        if (spares := spare_actors()) is None:
            ray.kill(self._actor)
        elif self._here is None:
            spares.append(self._actor)

    def _start(self) -> Any:
        # The actor runs on the driver's node, where calls are quicker and the loss of another node
        # cannot reach it.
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
