"""The entry points: `minimize` for Python, `run` for settings that are already checked."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.execution.backends.ray.cluster.connection import warming_up
from bnb_ray.execution.handlers import interrupt_deferred
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.loading import as_problem
from bnb_ray.problem.problem import Problem
from bnb_ray.settings import Settings, Tuning, checked_settings
from bnb_ray.storage.folder import claimed
from bnb_ray.storage.result import Result


def minimize(
    problem: Any,
    *,
    algorithm: str = Settings.algorithm,
    tuning: str | Mapping[str, Any] = Tuning.name,
    solver: str = Settings.solver,
    evaluations: float | None = Settings.evaluations,
    time_limit: float | str | None = Settings.time_limit,
    seed: int = Settings.seed,
    workers: int | None = Settings.workers,
    address: str | None = Settings.address,
    repeatable: bool = Settings.repeatable,
    cpus_per_evaluation: int | None = Settings.cpus_per_evaluation,
    gpus_per_evaluation: float = Settings.gpus_per_evaluation,
    out: str | os.PathLike[str] | None = Settings.out,
    folders: str = Settings.folders,
    start: Any = Settings.start,
    known: Any = Settings.known,
    related: Any = Settings.related,
    surrogate: bool | None = Settings.surrogate,
    tracing: bool = Settings.tracing,
    max_nodes: int | None = Settings.max_nodes,
    archive_limit: int | None = Settings.archive_limit,
    sample_limit: int | None = Settings.sample_limit,
    window: int = Settings.window,
    evaluation_timeout: float | str | None = Settings.evaluation_timeout,
    retries: int = Settings.retries,
    outage_timeout: float | str | None = Settings.outage_timeout,
    record: bool = Settings.record,
    checkpoint_every: float | str = Settings.checkpoint_every,
    progress: bool = Settings.progress,
    callback: Callable[[Result], object] | None = None,
) -> Result:
    """Find the Pareto front of a `Problem`, or of a pymoo problem.

    By default the same seed gives the same front, bit for bit, on any number of workers and across
    resumes. Ctrl-C, SIGTERM and SIGUSR1 stop the search, and the front so far is returned.

    Args:
        problem: The problem to solve.
        algorithm: `bnb`, the best search; `paper`, BnB-NSGAII as published; or `nsga2`, its root
            solve alone.
        tuning: `auto`, a row of the paper's tables such as `truss_7`, or values that override
            `auto`, like `{"leaf": {"population": 100, "generations": 50, "stall": 20}}`.
        solver: What runs the NSGA-II solves: `native`, `pymoo`, or another of pymoo's algorithms,
            like `pymoo:nsga3`.
        evaluations: The budget, which is never exceeded and includes the cost of coarse calls. The
            default is 100,000, unless a `tuning` from the paper decides.
        time_limit: Stop and checkpoint after this long: seconds, `1h30m` or `01:30:00`.
        seed: The seed of all random numbers.
        workers: How many evaluations run at once, on Ray. The default is as many as there are
            CPUs for. With 0, the model runs in this process, without Ray.
        address: The address of a running Ray cluster.
        repeatable: If False, results count as they arrive and every worker is kept busy, so the
            front depends on timing. It may be changed when resuming.
        cpus_per_evaluation: The CPUs reserved for each evaluation, and its OpenMP, BLAS and numba
            threads. The default is one CPU, with `OMP_NUM_THREADS` threads or else one.
        gpus_per_evaluation: The GPUs reserved for each, or a share of one, which it finds in
            `CUDA_VISIBLE_DEVICES`.
        out: The run's folder. If it holds this run, the run resumes; a larger budget continues it.
            Without it, nothing is written.
        folders: Which evaluations keep the folder that a `Program` or `workdir` gave them: `all`,
            `front` (and failures), or `none`.
        start: Designs to begin from: a DataFrame, a list of dicts, a table's path, an earlier
            `Result`, or its folder. They are evaluated first, unless they come from a run of this
            very problem and the first few still give the same values.
        known: Designs with their outputs, in any form that `start` takes, or a list of those. They
            cost nothing, and may be from an earlier form of the problem. Those of other constants,
            of another catalogue row, or of a model that a check finds changed, stay off the front.
            An empty output marks a failed design.
        related: Results of a similar model, in any form that `known` takes. They may have other
            bounds, options or outputs. They guide the surrogate as far as they agree with this
            model, and never reach the front. Known rows that are stale do so too.
        surrogate: Whether `bnb` fits a model of each output, and evaluates where those promise
            most. It saves evaluations, and costs about 15 ms for each. By default it is on for all
            of a budget up to 3,000, for the first 500 of 10,000, and off from 100,000.
        tracing: Whether `bnb` follows leaves' fronts by local descent and interpolation.
        max_nodes: The most nodes the tree may have.
        archive_limit: The most designs the front may have; past it, it is thinned evenly. The
            default is 50,000, or 20,000 with three objectives or more.
        sample_limit: The most quick evaluations that `paper` and `nsga2` keep; beyond it they keep
            an even sample, which saves disk in large sweeps. The default is 50,000, or down to
            20,000 for a problem with many variables and outputs. `bnb` always uses the default.
        window: How many solves are in flight at once. It shapes the front, as the seed does. With
            a surrogate, the designs in flight are in proportion to it: by default a tenth of the
            budget, up to 100.
        evaluation_timeout: A design that takes longer fails.
        retries: How often a failed design is tried again.
        outage_timeout: How long to wait for a model that has stopped working on designs that it
            evaluated before, as when its licence server is away. The run then stops, and can be
            resumed. The default is the time of 100 evaluations, within 2 minutes and 1 hour.
        record: Write every evaluation to `out`.
        checkpoint_every: The longest time between checkpoints. A slow evaluation is always written
            as soon as it ends.
        progress: Show progress on standard error.
        callback: Gets the `Result` so far as outcomes come in, at no cost for what it does not
            read. If it returns a true value, the run stops, and can be resumed from `out`.

    Raises:
        InputError: A setting is wrong, the model's outputs have the wrong form, or `out` is
            unwritable or holds another run.
        ModelError: The model failed on every design.
        OSError: `out` can no longer be written. The run has stopped, and can be resumed.

    Example:
        >>> import bnb_ray
        >>> result = bnb_ray.minimize(bnb_ray.problems.get("gear"), workers=0, progress=False)
        >>> len(result.front)
        28
    """
    given = dict(locals())
    problem = as_problem(given.pop("problem"))
    if not (given.pop("callback") is None or callable(callback)):
        raise InputError(f"callback={callback!r:.60}: give a function of the result so far")
    described = {"name": problem.name, **problem.constants}
    return run(problem, checked_settings(given), described, callback)


def run(
    problem: Problem,
    settings: Settings,
    problem_config: Mapping[str, Any],
    callback: Callable[[Result], object] | None = None,
    stated_by: Sequence[str] = (),
) -> Result:
    """`minimize`. `problem_config` is what `config.yaml` shows of the problem.

    `stated_by` has the words that state the problem, if it came from the command line.
    """
    if problem.model is None:
        raise InputError(
            "the problem has no model to call: give it one, or ask and tell with bnb_ray.Optimizer"
        )
    stop = Stop(settings.time_limit)
    folder = contextlib.nullcontext() if settings.out is None else claimed(settings.out)
    with folder as path, warming_up(settings):
        # Imported after the folder is checked, and while Ray starts, because that takes a second.
        with interrupt_deferred():
            from bnb_ray.study.core import Study
            from bnb_ray.study.session import Session

        study = Study(problem, settings, path, problem_config, stated_by=stated_by)
        return Session(study, stop, callback).run()
