"""The back end for `workers=0`."""

import functools
import os
import socket
import time
from collections.abc import Sequence

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.errors import InputError
from bnb_ray.execution.backends.base import Backend, Receiver
from bnb_ray.execution.model.calls import Caller
from bnb_ray.execution.model.environment import CPUS, thread_counts
from bnb_ray.execution.model.guard import Guarded
from bnb_ray.execution.model.messages import Listeners, Relay
from bnb_ray.execution.model.retries import with_retries
from bnb_ray.execution.pace import Pace
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.shipping.packing import packed
from bnb_ray.execution.stopping import Abandoned, Stop
from bnb_ray.problem.evaluation.batches import Evaluated, Numbered, after_attempts
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.problem.problem import Problem
from bnb_ray.search.algorithms.opening import smoke_test_size
from bnb_ray.search.facts.archive import Archive
from bnb_ray.settings import Settings

# In this process a batch is cut into calls of about this many seconds, between which the driver
# can checkpoint. A vectorised model gets longer ones, because it gains from large batches.
_CALL_SECONDS = {False: 0.2, True: 5.0}
# A quick vectorised model takes little longer for this many designs than for one. So a smaller
# batch is filled up with designs from the other solves.
_SHARED_CALL = 500


class InProcess(Backend):
    """Runs the solves in this process, oldest first, without Ray."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        archive: Archive,
        pace: Pace,
        receiver: Receiver,
        stop: Stop,
    ) -> None:
        self.archive, self._pace, self._stop = archive, pace, stop
        self._receiver, self._host = receiver, socket.gethostname()
        self._model, self._relay = _model(problem, settings, receiver.folders), Relay()
        self._evaluate = {
            strict: with_retries(
                functools.partial(self._model.evaluate, strict=strict), settings.retries
            )
            for strict in (False, True)
        }

    def work(self, window: Sequence[Pending], until: float) -> None:
        stop, pace, model = self._stop, self._pace, self._model
        pending = next((each for each in window if each.outcome is None), None)
        if pending is None:
            return
        pending.begin()
        coarse = pending.solve.coarse
        longest = min(_CALL_SECONDS[pace.vectorized], max(stop.deadline - time.monotonic(), 0.01))
        testing, count, sharing = pending.strict and pace.vectorized, 0, False
        while pending.outcome is None and stop.signal is None:
            # A cheap model is called thousands of times a second, so the size of a call is not
            # worked out each time.
            if count < len(pending.unsent):
                count = smoke_test_size(pending.space) if testing else pace.designs_in(longest)
                sharing = len(window) > 1 and pace.vectorized and not (pace.slow or pending.strict)
                sharing &= not coarse
            places, X = pending.take(count)
            others = _passengers(window, min(count, _SHARED_CALL) - len(X)) if sharing else []
            ids = self._receiver.next_ids(pending, places)
            if others:
                X = np.concatenate([X, *(each for _, _, each in others)])
                # A vectorised call has one folder, which is named by its first id.
                ids = np.concatenate([ids, ids.max() + 1 + np.arange(len(X) - len(ids))])
            before, first = model.seconds, model.fresh
            try:
                stop.in_model = True
                part = self._evaluate[pending.strict](Numbered(X, ids, coarse))
                stop.in_model = False
            except Abandoned:
                return
            finally:
                if isinstance(model, Guarded):
                    self._relay.deliver(model.messages())
            pace.note("driver", 0 if coarse else len(part.rows), model.seconds - before, first)
            self._deliver(pending, places, part, 0)
            start = len(places)
            for owner, theirs, _ in others:
                self._deliver(owner, theirs, part, start)
                start += len(theirs)
            if part.slow:
                self._receiver.flush()
            if part.slow or time.monotonic() >= until:
                return

    def _deliver(self, pending: Pending, places: Ints, part: Evaluated, start: int) -> None:
        """Deliver the rows of `part` from `start` on. Designs without a row are put back."""
        if start or len(places) < len(part.rows):
            retried = part.details.retried if part.details and not start else ()
            part = after_attempts(part.between(start, start + len(places)), retried)
        if len(part.rows) < len(places):
            pending.put_back(places[len(part.rows) :])
            places = places[: len(part.rows)]
        if len(places):
            batch = Evaluated(
                part.rows, part.failures, self._receiver.number(pending, places), part.details
            )
            self._receiver.receive(pending, places, batch, self._host)

    def close(self) -> None:
        if isinstance(self._model, Guarded):
            self._model.close()


def _passengers(window: Sequence[Pending], room: int) -> list[tuple[Pending, Ints, Floats]]:
    """Take the whole batches of as many other solves as there is `room` for in a call."""
    taken = []
    for pending in window:
        if room > 0 and pending.outcome is None and not (pending.strict or pending.solve.coarse):
            pending.begin()
            if 0 < len(pending.unsent) <= room:
                room -= len(pending.unsent)
                taken.append((pending, *pending.take(len(pending.unsent))))
    return taken


def _model(problem: Problem, settings: Settings, folders: Folders) -> Caller | Guarded:
    """The model in this process, or in its own if it has a time limit or a thread count."""
    timeout, cpus = settings.evaluation_timeout, settings.cpus_per_evaluation
    if timeout is None and cpus is None:
        return Caller(problem, folders)
    variables = {**os.environ, **(thread_counts(cpus) | {CPUS: str(cpus)} if cpus else {})}
    try:
        return Guarded(packed(problem), variables, timeout, Listeners.here(), folders)
    except InputError as error:
        if hasattr(os, "fork"):
            return Guarded(problem, variables, timeout, Listeners.here(), folders)
        advice = "drop evaluation_timeout and cpus_per_evaluation"
        raise InputError(str(error).replace("run with workers=0", advice)) from None
