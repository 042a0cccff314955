"""What runs on Ray's workers. Each worker runs the model in a child process."""

import atexit
import functools
import json
import os
import pickle
import socket
from dataclasses import dataclass
from typing import Any

import ray

from bnb_ray.errors import InputError, ModelError
from bnb_ray.execution.model import gpus
from bnb_ray.execution.model.calls import LONGEST_UNSAVED
from bnb_ray.execution.model.environment import inherited
from bnb_ray.execution.model.guard import Guarded
from bnb_ray.execution.model.launchers import for_launchers
from bnb_ray.execution.model.retries import with_retries
from bnb_ray.problem.evaluation.batches import Evaluated, Numbered, joined
from bnb_ray.problem.evaluation.folders import Folders


@dataclass(frozen=True)
class Terms:
    """How a run's designs are evaluated. The id `run` tells runs apart on a lasting worker."""

    run: str
    timeout: float | None
    retries: int
    vectorized: bool
    cpus: int | None
    gpus: float
    folders: Folders


class _Model:
    """The model that this worker last used."""

    terms: Terms | None = None
    guard: Guarded
    node: str

    def prepare(self, terms: Terms, payload: bytes | None, stored: Any) -> None:
        if terms == self.terms:
            return
        self.close()
        problem, variables, listeners = pickle.loads(payload or ray.get(stored[0]))
        if terms.gpus:
            variables = {k: v for k, v in variables.items() if k not in gpus.VARIABLES}
        own = inherited()
        if json.loads(own.get(gpus.VISIBLE, "{}")):
            # Ray has numbered the devices from 0, in whichever variable it thought was right. So
            # the real devices are put back.
            own = {k: v for k, v in own.items() if k not in gpus.VARIABLES} | _visible_gpus(terms)
        variables = for_launchers(own | variables, terms.cpus, terms.gpus)
        self.guard = Guarded(problem, variables, terms.timeout, listeners, terms.folders)
        self.node, self.terms = ray.get_runtime_context().get_node_id(), terms

    def close(self) -> None:
        if self.terms is not None:
            self.terms = None
            self.guard.close()


_model = _Model()
atexit.register(_model.close)


def _visible_gpus(terms: Terms) -> dict[str, str]:
    """The GPU variables for this task on a private Ray. If it reserved none, it sees all."""
    visible: dict[str, str] = json.loads(os.environ[gpus.VISIBLE])
    if not terms.gpus:
        return visible
    return visible | gpus.share(visible, [int(each) for each in ray.get_gpu_ids()])


def perform(request: bytes, stored: Any = None) -> bytes:
    """Run a whole solve or evaluate `Numbered` designs. If the work is None, load the model.

    The request and the answer are pickles, because Ray's own copies of arrays are read-only.

    Args:
        request: The terms, the packed problem with its environment, the work, and whether to be
            strict.
        stored: A reference to the packed problem, if that is too large for the request.

    Returns:
        The result, this node's id and host name, the seconds spent in the model, whether this was
            the model's first call here, and its messages. The result is what `Caller.perform`
            returns, or a Failure if the solve killed its process, or an error that ends the run.
    """
    terms, payload, work, strict = pickle.loads(request)
    _model.prepare(terms, payload, stored)
    guard = _model.guard
    before, first = guard.seconds, guard.fresh and not terms.gpus
    result = None
    try:
        if work is None:
            guard.start()
        elif hasattr(work, "steps"):
            result = guard.attempt((work, terms.retries), strict)
        else:
            result = _evaluated(guard, terms, work, strict)
    except (InputError, ModelError) as error:
        result = error
    if terms.gpus:
        # A GPU's memory is freed only when the process ends, and the next task may be given another
        # GPU.
        _model.close()
    where = _model.node, socket.gethostname()
    return pickle.dumps((result, *where, guard.seconds - before, first, guard.messages()))


def _evaluated(guard: Guarded, terms: Terms, designs: Numbered, strict: bool) -> Evaluated:
    evaluate = with_retries(functools.partial(guard.evaluate, strict=strict), terms.retries)
    if terms.vectorized:
        return evaluate(designs)
    parts: list[Evaluated] = []
    until = guard.seconds + LONGEST_UNSAVED
    while len(parts) < len(designs) and guard.seconds < until:
        parts.append(evaluate(designs[len(parts) : len(parts) + 1]))
    return joined(parts)
