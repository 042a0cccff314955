"""The key `evaluate`: running given designs from the command line."""

from pathlib import Path
from typing import Any

from bnb_ray.cli.jobs import FAILED, Job, problem_of
from bnb_ray.errors import InputError
from bnb_ray.problem.statement import ID
from bnb_ray.storage.reader import load
from bnb_ray.study.evaluate import run

# Up to this many designs are printed side by side, with a line for each variable and output.
_SIDE_BY_SIDE = 3


def evaluate(job: Job) -> int:
    """Print the outputs of the job's designs. The exit code says whether any has failed."""
    table = run(problem_of(job), _designs(job.designs), job.settings)
    shown = table.astype(object).T if len(table) <= _SIDE_BY_SIDE else table
    print(shown.to_string(na_rep="", header=shown is table, max_rows=200))
    print(f"Files: {job.settings.out}")
    return FAILED if table["_error"].notna().any() else 0


def _designs(given: Any) -> Any:
    """The designs to evaluate. `FOLDER:ID` stands for one design of a stored run."""
    folder, _, number = str(given).rpartition(":")
    if not (
        isinstance(given, str)
        and number.lstrip("-").isdecimal()
        and Path(folder).expanduser().is_dir()
    ):
        return given
    table = load(folder).evaluated
    if not (rows := table[ID] == int(number)).any():
        raise InputError(f"evaluate={given}: that run has evaluated no design with {ID} {number}")
    return table[rows]
