"""What runs on Ray's workers. It imports little, because every worker pays for each import."""

import pickle
import signal
import time
from dataclasses import dataclass
from typing import Any

import ray

from bnb_ray.problem.evaluation import Evaluate, Evaluator, with_retries
from bnb_ray.problem.shipping import unpacked
from bnb_ray.problem.space import Space
from bnb_ray.runtime.guard import Guarded


@dataclass(frozen=True)
class Terms:
    """How a run wants its designs evaluated. `run` tells runs apart on a long-lived worker."""

    run: str
    guarded: bool
    timeout: float | None
    retries: int


class _Model:
    """The model that this worker last used."""

    terms: Terms | None = None
    guard: Guarded | None = None
    evaluate: Evaluate
    space: Space
    node: str

    def prepare(self, terms: Terms, payload: bytes | None, stored: Any) -> None:
        if terms == self.terms:
            return
        # Ray would turn it into SystemExit inside the model, where it counts as a failed design.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if self.guard is not None:
            self.guard.close()
        evaluator = Evaluator(unpacked(payload or ray.get(stored[0])))
        self.space = evaluator.space
        self.guard = Guarded(evaluator, self.space, evaluator.problem.vectorized, terms.timeout)
        self.evaluate = with_retries(self.guard if terms.guarded else evaluator, terms.retries)
        self.node, self.terms = ray.get_runtime_context().get_node_id(), terms


_model = _Model()


def perform(request: bytes, stored: Any = None) -> bytes:
    """Run a whole solve, or evaluate an array of designs.

    The request holds the terms, the packed problem unless it is `stored`, and the work.
    Answers with the outcome or the rows, this node's id, and the seconds spent in the model. Both
    ways travel as pickles, because the arrays that Ray hands over itself are read-only.
    """
    (terms, payload, work), seconds = pickle.loads(request), 0.0
    _model.prepare(terms, payload, stored)

    def timed(X: Any) -> Any:
        nonlocal seconds
        started = time.monotonic()
        batch = _model.evaluate(X)
        seconds += time.monotonic() - started
        return batch

    if hasattr(work, "steps"):
        from bnb_ray.search.solves.base import Running

        running = Running(work, _model.space)
        while running.wanted is not None:
            running.feed(timed(running.wanted))
        answer = running.outcome()
    else:
        answer = timed(work)
    return pickle.dumps((answer, _model.node, seconds))
