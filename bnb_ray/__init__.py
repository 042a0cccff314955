"""Pareto fronts of design problems that mix real, integer and catalogue variables."""

import importlib as _importlib
import pathlib as _pathlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from bnb_ray.errors import InputError, ModelError
    from bnb_ray.execution.programs.program import Program
    from bnb_ray.problem.catalogue import Catalogue
    from bnb_ray.problem.evaluation.workspace import workdir
    from bnb_ray.problem.problem import Problem
    from bnb_ray.problem.variables import Binary, Choice, Integer, Real
    from bnb_ray.storage.reader import load
    from bnb_ray.storage.result import Result
    from bnb_ray.study.evaluate import evaluate
    from bnb_ray.study.minimize import minimize
    from bnb_ray.study.optimizer import Optimizer

__version__ = "1.2.0"

__all__ = [
    "Binary",
    "Catalogue",
    "Choice",
    "InputError",
    "Integer",
    "ModelError",
    "Optimizer",
    "Problem",
    "Program",
    "Real",
    "Result",
    "evaluate",
    "load",
    "minimize",
    "workdir",
]

# Each name is imported on first use, so that `--help` and Ray's workers load only what they need.
_HOMES = {
    "Binary": "problem.variables",
    "Catalogue": "problem.catalogue",
    "Choice": "problem.variables",
    "InputError": "errors",
    "Integer": "problem.variables",
    "ModelError": "errors",
    "Optimizer": "study.optimizer",
    "Problem": "problem.problem",
    "Program": "execution.programs.program",
    "Real": "problem.variables",
    "Result": "storage.result",
    "evaluate": "study.evaluate",
    "load": "storage.reader",
    "minimize": "study.minimize",
    "workdir": "problem.evaluation.workspace",
}

# In a checkout, conf, problems, analysis and slurm lie beside the package, not inside it.
_package = _pathlib.Path(__file__).parent
if not (_package / "conf").is_dir():
    __path__.append(str(_package.parent))


def __getattr__(name: str) -> object:
    if name in ("problems", "analysis"):
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
