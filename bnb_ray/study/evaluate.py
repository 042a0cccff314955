"""`evaluate`: running given designs, with no search."""

import contextlib
import os
from typing import TYPE_CHECKING, Any

from bnb_ray.errors import InputError
from bnb_ray.problem.loading import as_problem
from bnb_ray.problem.problem import Problem
from bnb_ray.settings import Settings, checked_settings
from bnb_ray.storage.folder import claimed

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    problem: Any,
    designs: Any,
    *,
    workers: int | None = Settings.workers,
    address: str | None = Settings.address,
    cpus_per_evaluation: int | None = Settings.cpus_per_evaluation,
    gpus_per_evaluation: float = Settings.gpus_per_evaluation,
    out: str | os.PathLike[str] | None = Settings.out,
    folders: str = Settings.folders,
    evaluation_timeout: float | str | None = Settings.evaluation_timeout,
    retries: int = Settings.retries,
    progress: bool = Settings.progress,
) -> "pd.DataFrame":
    """Run these designs with no search, to try a model's wiring or to repeat a chosen design.

    Args:
        problem: The problem whose model is called.
        designs: The designs, in any form that `start` takes, or one row of a result. Numbers may
            lie off their grid or list. A number beyond its bounds is evaluated too, with a warning.
        workers: As for `minimize`, except that a single design is evaluated in this process.
        out: A folder for the designs' files, and for `log.parquet` with all their outputs. Further
            calls add to it, and it may be given to a run as `known`.
        address, cpus_per_evaluation, gpus_per_evaluation, folders, evaluation_timeout, retries,
            progress: As for `minimize`.

    Returns:
        A table like `Result.evaluated`, with a row for each design in order. A design that fails
            has an `_error`, and the details are shown on standard error.

    Raises:
        InputError: A design or a setting is wrong, or the model's outputs have the wrong form.
        Example:
        >>> from bnb_ray import Problem, Real
        >>> problem = Problem(lambda v: {"sag": 8 / v["t"]}, {"t": Real(1, 4)}, minimize=["sag"])
        >>> evaluate(problem, {"t": 2.5})["sag"].tolist()
        [3.2]
    """
    given = dict(locals())
    return run(as_problem(given.pop("problem")), given.pop("designs"), checked_settings(given))


def run(problem: Problem, designs: Any, settings: Settings) -> "pd.DataFrame":
    """`evaluate`, for settings that are already checked."""
    from bnb_ray.study.trial import Trial

    if problem.model is None:
        raise InputError("the problem has no model to call: give it one")
    out = settings.out
    with contextlib.nullcontext() if out is None else claimed(out, searching=False) as folder:
        return Trial(problem, designs, settings, folder).run()
