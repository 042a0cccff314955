"""The first few evaluations, made before Ray starts, to catch a wrong model while that is cheap."""

import contextlib
import copy
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError, ModelError
from bnb_ray.problem.evaluation import (
    Evaluate,
    Evaluated,
    Evaluator,
    Failure,
    OutputError,
    joined,
    with_retries,
)
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.shipping import packed, unpacked
from bnb_ray.problem.space import Space
from bnb_ray.runtime.guard import Guarded, received, serve
from bnb_ray.settings import Settings

# If this many designs fail before any succeeds, the model is broken. One that works on a twentieth
# of its space is misjudged in fewer than one run in a hundred.
_MOST_FAILURES = 100
# Outputs that agree this closely are the same, allowing for another CPU or library version.
_SAME_OUTPUT = 1e-9
_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]);"
    "from bnb_ray.runtime.probe import serve_spawned; serve_spawned(*map(int, sys.argv[2:]))"
)


@contextlib.contextmanager
def prober(problem: Problem, settings: Settings) -> Iterator[Evaluate]:
    """Strict evaluation, where a design is as safe as it will be in the run.

    For a run on Ray that is a fresh process, which also shows that the problem can travel.
    """
    timeout = settings.evaluation_timeout
    with contextlib.ExitStack() as stack:
        evaluate: Evaluate
        if settings.workers != 0:
            evaluate = stack.enter_context(_spawned(problem, timeout))
        elif timeout is not None:
            evaluate = stack.enter_context(contextlib.closing(_guarded(problem, timeout)))
        else:
            evaluate = _strict(problem)
        yield with_retries(evaluate, settings.retries)


def probe(
    evaluate: Evaluate, space: Space, first: Floats, seed: int, budget: int
) -> tuple[Evaluated, float]:
    """Evaluate a few designs, from `first` and then at random; also the seconds that one took.

    Goes on until one succeeds, or raises ModelError.
    """
    # A count unlike any other dimension, so that a transposed output cannot pass for a right one.
    taken = (space.variables, space.objectives, len(space.constraint_lower))
    width = next(count for count in range(3, 7) if count not in taken)
    rng = np.random.default_rng([seed, 0, 0])
    samples = [space.sample(rng, n, space.lower, space.upper) for n in (width + 1, _MOST_FAILURES)]
    X = distinct(np.concatenate([first[: width + 1], *samples]))[: min(budget, _MOST_FAILURES)]
    batches: list[Evaluated] = []
    done, seconds = 0, 0.0
    while done < len(X) and (
        len(batches) < 2 or all(len(b.failures) == len(b.rows) for b in batches)
    ):
        # The first call may import or compile, so the second, of one design, is the one to time.
        designs = X[done : done + (1 if len(batches) == 1 else width)]
        started = time.perf_counter()
        batches.append(evaluate(designs))
        seconds = (time.perf_counter() - started) / len(designs)
        done += len(designs)
    probed = joined(batches)
    if len(probed.failures) == done:
        raise model_error(f"all of the first {done} designs", list(probed.failures.values()))
    return probed, seconds


def distinct(X: Floats) -> Floats:
    """Each design once, in the order of first appearance."""
    return X[np.sort(np.unique(X, axis=0, return_index=True)[1])]


def model_error(which: str, failures: list[Failure]) -> ModelError:
    """The error for a model that failed on `which` designs, with the commonest traceback."""
    error = Counter(failure.error for failure in failures).most_common(1)[0][0]
    trace = next(failure.traceback for failure in failures if failure.error == error)
    return ModelError(f"the model failed on {which}: {error}\n{trace}".rstrip())


def changed_output(evaluate: Evaluate, problem: Problem, space: Space, rows: Floats) -> str | None:
    """Evaluate `rows` again, and describe an output that has changed, if the model is not noisy."""

    def differ(a: Floats, b: Floats) -> Any:
        outputs = slice(space.variables, -1)
        return ~np.isclose(a[:, outputs], b[:, outputs], rtol=_SAME_OUTPUT, atol=0)

    now = evaluate(space.X(rows).copy())
    if len(now.failures) == len(rows):
        raise model_error("designs that it evaluated before", list(now.failures.values()))
    changed = differ(rows, now.rows) & (now.rows[:, -1:] < np.inf)
    if changed.any():
        changed &= ~differ(now.rows, evaluate(space.X(rows).copy()).rows).any(axis=0)
    if not changed.any():
        return None
    design, output = np.argwhere(changed)[0]
    name = [*problem.objectives, *problem.constraints][output]
    sign = -1 if output < space.objectives and name in problem.maximize else 1
    old, new = (sign * each[design, space.variables + output] for each in (rows, now.rows))
    return f"the model changed: {name!r} was {old:.10g}, now {new:.10g}, for the same design"


def _strict(problem: Problem) -> Evaluate:
    evaluator = Evaluator(problem, strict=True)
    scalar = copy.copy(problem)
    scalar.vectorized = False

    def evaluate(X: Floats) -> Evaluated:
        if not problem.vectorized or len(X) == 1:
            return evaluator(X)
        try:
            return evaluator.in_one_call(X)
        except OutputError:
            raise
        except (Exception, SystemExit):
            working = X[Evaluator(scalar)(X).rows[:, -1] < np.inf]
        try:
            if len(working):
                evaluator.in_one_call(working if len(working) > 1 else working.repeat(2, axis=0))
        except (TypeError, ValueError, KeyError, IndexError) as error:
            raise InputError(
                "the model works on one design but not on arrays of them "
                f"({type(error).__name__}: {str(error).splitlines()[0]:.90}): "
                "set vectorized=False, or write it with NumPy operations"
            ) from None
        except (Exception, SystemExit):
            pass
        return evaluator(X)

    return evaluate


def _guarded(problem: Problem, timeout: float | None) -> Guarded:
    return Guarded(_strict(problem), Evaluator(problem).space, problem.vectorized, timeout)


@contextlib.contextmanager
def _spawned(problem: Problem, timeout: float | None) -> Iterator[Evaluate]:
    # Not forked from here: a fork of a process that has used OpenMP hangs when it uses it again.
    payload = packed(problem)
    ours, theirs = Pipe()
    paths = json.dumps([os.fspath(entry) for entry in sys.path])
    command = [sys.executable, "-c", _BOOT, paths, str(theirs.fileno()), str(os.getpid())]
    process = subprocess.Popen(
        command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, process_group=0
    )
    theirs.close()

    def evaluate(X: Floats) -> Evaluated:
        try:
            ours.send(X)
            return received(ours)
        except (EOFError, OSError):
            raise ModelError("a process died while loading the model: try workers=0") from None

    try:
        ours.send((payload, timeout))
        yield evaluate
    finally:
        ours.close()
        try:
            process.wait(0.2)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def serve_spawned(descriptor: int, parent: int) -> NoReturn:
    """The main function of the process that `_spawned` starts."""
    connection: Connection[Any, Any] = Connection(descriptor)
    payload, timeout = connection.recv()
    try:
        guarded = _guarded(unpacked(payload), timeout)
    except Exception as error:
        refusal = InputError(
            f"the problem cannot be loaded in another process ({type(error).__name__}: "
            f"{' '.join(str(error).split()):.200}): make its modules importable, or use workers=0"
        )

        def refuse(_: Floats) -> NoReturn:
            raise refusal

        serve(connection, refuse, parent)
    serve(connection, guarded, parent, guarded.close)
