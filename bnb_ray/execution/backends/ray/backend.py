"""The back end on Ray. A task is a whole solve, or a few designs if the model is slow."""

import contextlib
import itertools
import math
import os
import pickle
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import ray
from ray.exceptions import RayError, RayTaskError

from bnb_ray.arrays import Ints
from bnb_ray.errors import InputError, ModelError
from bnb_ray.execution.backends.base import Backend, Receiver
from bnb_ray.execution.backends.ray.archive_actor import RemoteArchive
from bnb_ray.execution.backends.ray.cluster.resources import evaluations_at_once, refuse_too_much
from bnb_ray.execution.backends.ray.worker import Terms, perform
from bnb_ray.execution.model.environment import thread_counts
from bnb_ray.execution.model.messages import Listeners, Relay
from bnb_ray.execution.pace import Pace
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.shipping.packing import packed
from bnb_ray.problem.evaluation.batches import Failure, Numbered
from bnb_ray.problem.problem import Problem
from bnb_ray.search.algorithms.opening import smoke_test_size
from bnb_ray.search.facts.archive import Archive
from bnb_ray.search.solves.base import Outcome
from bnb_ray.settings import Settings

# If a design takes more seconds than this, a few designs are worth the overhead of a task.
_SLOW = 3e-4
# The model counts as quick only after this many timed designs, since a slow one has quick designs
# too.
_EVIDENCE = 30
# The seconds that a task of designs should take: enough to hide its overhead, and few enough to
# balance the load.
_SHORTEST_TASK, _LONGEST_TASK = 0.02, 0.2
# The first evaluation waits at most this many seconds for all workers to load the model.
_LONGEST_LOAD = 30.0
# If the archive's actor has not cancelled a task in this many seconds, the driver does it itself.
_LONGEST_CANCEL = 3.0
# How often to look for nodes that joined or left, in seconds.
_RECOUNT = 1.0
# A packed problem of up to this many bytes is sent with each task. A reference to the object store
# would cost each task a message or two.
_SMALL_PAYLOAD = 30_000
# If this many times the tasks in flight are lost in a row, no worker is able to run.
_LOSSES_PER_SLOT = 20


@dataclass
class _Task:
    """A task in flight.

    Attributes:
        places: The positions of its designs in the solve's batch, or None for a whole solve.
        ids: The ids of those designs, or None for a whole solve.
        began: When it was first seen to be running.
    """

    pending: Pending
    places: Ints | None
    ids: Ints | None
    began: float = math.inf


class OnRay(Backend):
    """Keeps every worker supplied, oldest solve first, and submits lost tasks again.

    On a `private` Ray, which this run has started, the model gets the environment variables of this
    process. On another, it gets those of its node.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        archive: Archive,
        pace: Pace,
        receiver: Receiver,
        private: bool,
    ) -> None:
        refuse_too_much(settings, _nodes())
        self._settings, self._pace, self._relay = settings, pace, Relay()
        self._receiver = receiver
        cpus, gpus = settings.cpus_per_evaluation, settings.gpus_per_evaluation
        variables = {**(os.environ if private else {}), **thread_counts(cpus)}
        payload = pickle.dumps((packed(problem), variables, Listeners.here()))
        self._payload = payload if len(payload) <= _SMALL_PAYLOAD else None
        self._stored = () if self._payload else ([ray.put(payload)],)
        timeout, retries = settings.evaluation_timeout, settings.retries
        self._terms = Terms(
            uuid.uuid4().hex, timeout, retries, problem.vectorized, cpus, gpus, receiver.folders
        )
        task: Any = ray.remote(perform)
        self._perform = task.options(
            num_cpus=cpus or 1, num_gpus=gpus, max_retries=0, enable_task_events=False
        )
        self._remote_archive = RemoteArchive(archive)
        self.archive = cast(Archive, self._remote_archive)
        self._may_queue, self._counted = False, -math.inf
        self._losses = 0
        # A design's folder is named by its id, which only the driver can give. So once the model
        # has used a folder, no further solve runs whole on a worker.
        self._needs_ids = False
        self._in_flight: dict[Any, _Task] = {}
        self._count_workers()
        self._clocked = time.monotonic()
        # On one machine, workers that are still loading the model would slow down the first
        # evaluations, and might make them time out. So all load it first. An error in loading is
        # ignored here, because the first design raises it again.
        loads = self.workers if private and not gpus else 0
        self._loading = [self._send(None, strict=False) for _ in range(loads)]

    def work(self, window: Sequence[Pending], until: float) -> None:
        if self._loading and time.monotonic() < self._clocked + _LONGEST_LOAD:
            timeout, count = max(until - time.monotonic(), 0), len(self._loading)
            self._loading = ray.wait(self._loading, num_returns=count, timeout=timeout)[1]
            if self._loading:
                return
            self._clocked = time.monotonic()
        self._loading = []
        unfinished = [pending for pending in window if pending.outcome is None]
        try:
            self._collect(0)
            self._dispatch(window)
            while (
                all(p.outcome is None for p in unfinished)
                and (left := until - time.monotonic()) > 0
            ):
                self._collect(left)
                self._dispatch(window)
        finally:
            # All that has arrived is saved in one write, so that the driver does not hold up the
            # workers.
            self._receiver.flush()
        self._clock()

    @property
    def under_way(self) -> int:
        return len(self._in_flight)

    def close(self) -> None:
        with contextlib.suppress(RayError):
            # The newest tasks go first. Otherwise they would start on the workers that the
            # cancelled ones have freed.
            self._cancel([*reversed(self._in_flight), *self._loading])
            self._remote_archive.close()

    def _cancel(self, tasks: list[Any]) -> None:
        """Have the archive's actor cancel the tasks, and do so directly only if that fails.

        Ray 2.61 aborts the driver if it cancels a task just as its background thread receives the
        task's answer. A request from another process, such as the actor, is handled by that
        background thread itself, so the two cannot collide.
        """
        if tasks:
            self._remote_archive.cancel(tasks)
            for task in ray.wait(tasks, num_returns=len(tasks), timeout=_LONGEST_CANCEL)[1]:
                ray.cancel(task, force=True)

    @property
    def _slots(self) -> int:
        """The number of tasks to keep in flight. Some queue, so that no worker waits."""
        queued = max(2 + self.workers // 8, 2 * self._pace.spare(self.workers))
        return self.workers + queued * self._may_queue

    def _dispatch(self, window: Sequence[Pending]) -> None:
        self._count_workers()
        pace, slots = self._pace, self._slots
        whole = {task.pending for task in self._in_flight.values() if task.places is None}
        unfinished = [pending for pending in window if pending.outcome is None]
        # Each of the other solves keeps a worker busy, so a batch is shared among the rest.
        pieces = max(self.workers - len(unfinished) + 1, 1)
        quick = pace.per_design < _SLOW and pace.timed >= _EVIDENCE and not self._terms.timeout
        quick &= not self._needs_ids
        for pending in unfinished:
            if pending in whole:
                continue
            if quick and pending.running is None and not pending.resumed:
                if len(self._in_flight) < slots:
                    self._submit(pending, None, pending.solve)
                continue
            running = pending.begin()
            while len(pending.unsent) and len(self._in_flight) < slots:
                assert running.wanted is not None
                share = math.ceil(len(running.wanted) / pieces)
                least = math.ceil(_SHORTEST_TASK / pace.per_design)
                size = max(min(share, pace.designs_in(_LONGEST_TASK)), least)
                if pace.vectorized and (pending.strict or not pace.timed):
                    size = smoke_test_size(pending.space) if pending.strict else share
                self._submit(pending, *pending.take(size))

    def _submit(self, pending: Pending, places: Ints | None, work: Any) -> None:
        ids = None if places is None else self._receiver.number(pending, places)
        work = work if places is None else Numbered(work, ids, pending.solve.coarse)
        self._in_flight[self._send(work, pending.strict)] = _Task(pending, places, ids)

    def _send(self, work: object, strict: bool) -> Any:
        request = pickle.dumps((self._terms, self._payload, work, strict))
        return self._perform.remote(request, *self._stored)

    def _collect(self, timeout: float) -> None:
        references = list(self._in_flight)
        if not references or (timeout and not ray.wait(references, timeout=timeout)[0]):
            return
        for reference in ray.wait(references, num_returns=len(references), timeout=0)[0]:
            task = self._in_flight.pop(reference)
            try:
                *answer, messages = pickle.loads(ray.get(reference))
            except RayError as error:
                if isinstance(error, RayTaskError) and not isinstance(error.cause, RayError):
                    raise
                self._lose(task, error)
            else:
                self._relay.deliver(messages)
                self._take(task, *answer)

    def _take(
        self, task: _Task, result: Any, node: str, host: str, seconds: float, first: bool
    ) -> None:
        pending, places, self._losses = task.pending, task.places, 0
        if isinstance(result, InputError | ModelError):
            raise result
        if isinstance(result, Failure):
            # The solve killed its process. It is run batch by batch from here, to find the design
            # at fault.
            pending.begin()
            return
        whole = isinstance(result, Outcome)
        batches = [] if whole else result if isinstance(result, list) else [result]
        count = result.evaluations if whole else sum(len(batch.rows) for batch in batches)
        self._needs_ids |= any(batch.folders for batch in batches)
        self._pace.note(node, 0 if pending.solve.coarse else count, seconds, first)
        self._pace.busy_seconds += seconds
        if whole:
            self._receiver.receive_outcome(pending, result, host)
        elif places is None or task.ids is None:
            # The worker handed the solve back, as it does if designs turn slow or keep failing. The
            # driver runs it from the start, and answers its first batches from the worker's rows.
            pending.begin()
            for batch in batches:
                places = pending.take(len(batch.rows))[0]
                ids = self._receiver.number(pending, places)
                self._receiver.receive(pending, places, batch._replace(ids=ids), host)
        else:
            if count < len(places):
                pending.put_back(places[count:])
            self._receiver.receive(
                pending, places[:count], result._replace(ids=task.ids[:count]), host
            )

    def _lose(self, task: _Task, error: RayError) -> None:
        self._losses += 1
        if self._losses > _LOSSES_PER_SLOT * self._slots:
            raise OSError(
                f"Ray keeps losing tasks ({str(error).splitlines()[0]}): check that its nodes are "
                "up and have free memory, and then repeat the command to resume"
            )
        if task.places is not None:
            task.pending.put_back(task.places)

    def _clock(self) -> None:
        """Update the workers' time. The oldest tasks are assumed to be the running ones."""
        pace, now = self._pace, time.monotonic()
        pace.worker_seconds += self.workers * (now - self._clocked)
        self._clocked, pace.running_seconds = now, 0.0
        for task in itertools.islice(self._in_flight.values(), self.workers):
            task.began = min(task.began, now)
            pace.running_seconds += now - task.began

    def _count_workers(self) -> None:
        if time.monotonic() < self._counted + _RECOUNT:
            return
        self._counted = time.monotonic()
        capacity = max(sum(evaluations_at_once(self._settings, *node) for node in _nodes()), 1)
        self.workers = min(capacity, self._settings.workers or capacity)
        self._may_queue = self.workers == capacity


def _nodes() -> list[tuple[float, float]]:
    """The CPUs and GPUs of each node that is alive."""
    nodes = ray.nodes()  # type: ignore[no-untyped-call]
    resources = (node["Resources"] for node in nodes if node["Alive"])
    return [(each.get("CPU", 0), each.get("GPU", 0)) for each in resources]
