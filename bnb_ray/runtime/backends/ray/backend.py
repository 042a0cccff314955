"""Solves as Ray tasks; or, for a slow model, each batch of each solve spread over all workers."""

import contextlib
import dataclasses
import math
import pickle
import time
import uuid
from collections.abc import Sequence
from typing import Any, cast

import ray
from ray.exceptions import RayError, RayTaskError

from bnb_ray.arrays import Ints
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.shipping import packed
from bnb_ray.runtime.backends.base import Backend, Pace
from bnb_ray.runtime.backends.ray.archive_actor import RemoteArchive
from bnb_ray.runtime.backends.ray.worker import Terms, perform
from bnb_ray.runtime.pending import Pending
from bnb_ray.search.archive import Archive
from bnb_ray.settings import Settings

# A model slower than this, in seconds per design, is worth a task's overhead for a few designs.
_SLOW = 3e-4
# The length of such a task: long enough to hide that overhead, short enough to balance the load.
_SHORTEST_TASK, _LONGEST_TASK = 0.02, 0.2
# How often to look for nodes that joined or left, in seconds.
_RECOUNT = 1.0
# A reference costs every task a message or two, so a problem up to this size travels with each.
_SMALL_PAYLOAD = 30_000
# So many tasks lost in a row, for each worker, mean that no worker can run.
_LOSSES_PER_WORKER = 20


class OnRay(Backend):
    """Keeps every worker supplied, oldest solve first. Lost work is submitted again."""

    def __init__(self, problem: Problem, settings: Settings, archive: Archive, pace: Pace) -> None:
        self._remote_archive = RemoteArchive(archive)
        self.archive, self.pace = cast(Archive, self._remote_archive), pace
        payload = packed(problem)
        self._payload = payload if len(payload) <= _SMALL_PAYLOAD else None
        self._stored = () if self._payload else ([ray.put(payload)],)
        timeout = settings.evaluation_timeout
        self._terms = Terms(uuid.uuid4().hex, timeout is not None, timeout, settings.retries)
        task: Any = ray.remote(perform)
        self._task = task.options(num_cpus=1, max_retries=0, enable_task_events=False)
        self._most_workers = settings.workers or math.inf
        self.workers = self._slots = 1
        self._counted = -math.inf
        self._losses = 0
        # By task: its solve, and its designs' places in the batch, or None for the whole solve.
        self._in_flight: dict[Any, tuple[Pending, Ints | None]] = {}
        self._count_workers()

    def work(self, window: Sequence[Pending], until: float) -> None:
        self._collect(0)
        self._dispatch(window)
        while window[0].outcome is None and (left := until - time.monotonic()) > 0:
            self._collect(left)
            self._dispatch(window)

    def close(self) -> None:
        with contextlib.suppress(RayError):
            for task in self._in_flight:
                ray.cancel(task, force=True)
            self._remote_archive.close()

    def _dispatch(self, window: Sequence[Pending]) -> None:
        self._count_workers()
        whole = {pending for pending, places in self._in_flight.values() if places is None}
        unfinished = [pending for pending in window if pending.outcome is None]
        # Each of the other solves keeps a worker busy, so a batch is shared among the rest.
        pieces = max(self.workers - len(unfinished) + 1, 1)
        for pending in unfinished:
            if pending in whole:
                continue
            if pending.running is None and not pending.resumed and self.pace.per_design < _SLOW:
                if len(self._in_flight) < self._slots:
                    self._submit(pending, None, pending.solve)
                continue
            running = pending.begin()
            while len(pending.unsent) and len(self._in_flight) < self._slots:
                assert running.wanted is not None
                share = math.ceil(len(running.wanted) / pieces)
                least = math.ceil(_SHORTEST_TASK / self.pace.per_design)
                size = max(min(share, self.pace.designs_in(_LONGEST_TASK)), least)
                self._submit(pending, *pending.take(size))

    def _submit(self, pending: Pending, places: Ints | None, work: object) -> None:
        task = self._task.remote(pickle.dumps((self._terms, self._payload, work)), *self._stored)
        self._in_flight[task] = (pending, places)

    def _collect(self, timeout: float) -> None:
        tasks = list(self._in_flight)
        if not tasks or (timeout and not ray.wait(tasks, timeout=timeout)[0]):
            return
        for task in ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]:
            pending, places = self._in_flight.pop(task)
            try:
                answer, host, seconds = pickle.loads(ray.get(task))
            except RayError as error:
                if isinstance(error, RayTaskError) and not isinstance(error.cause, RayError):
                    raise
                self._lose(pending, places, error)
                continue
            self._losses = 0
            self.pace.note(host, answer.evaluations if places is None else len(places), seconds)
            if places is None:
                pending.outcome = answer
            else:
                pending.give(places, answer)

    def _lose(self, pending: Pending, places: Ints | None, error: RayError) -> None:
        # A design may have killed the worker, so from now on the model runs in a child of it.
        self._terms = dataclasses.replace(self._terms, guarded=True)
        self._losses += 1
        if self._losses > _LOSSES_PER_WORKER * self._slots:
            raise OSError(f"Ray keeps losing tasks: {str(error).splitlines()[0]}")
        if places is not None:
            pending.put_back(places)

    def _count_workers(self) -> None:
        if time.monotonic() < self._counted + _RECOUNT:
            return
        self._counted = time.monotonic()
        cpus = max(1, int(ray.cluster_resources().get("CPU", 1)))
        self.workers = int(min(cpus, self._most_workers))
        # A few tasks wait in Ray's queue, so that no worker waits for the driver.
        self._slots = self.workers + (2 + cpus // 8 if self.workers == cpus else 0)
