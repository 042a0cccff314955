"""The problems that the benchmarks use, how a front is scored, and how jobs are run."""

import os
import platform
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from bnb_ray import Problem, Result, minimize
from bnb_ray.analysis.true_fronts import true_front
from bnb_ray.arrays import Floats
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import start_designs
from bnb_ray.problems import get
from tests.hard_problems import HARD
from tests.simulators import SIMULATORS, best_known

DISCRETE = ("gear", "bearing", "coupling")
CONTINUOUS = ("brake", "truss", "mela", "tong")
OTHERS = ("t6", "t9", "h1", "ti20", "t5", *HARD)
OUT = Path("results/benchmarks")


def problem(name: str) -> Problem:
    if name in SIMULATORS:
        return SIMULATORS[name]()
    return HARD[name].problem() if name in HARD else get(name)


def truth(name: str) -> Floats:
    if name in SIMULATORS:
        return best_known(name)
    return HARD[name].front() if name in HARD else true_front(name)


def ours(name: str, evaluations: float, seed: int, **settings: Any) -> Result:
    settings = {"workers": 0, "progress": False, **settings}
    return minimize(problem(name), evaluations=evaluations, seed=seed, **settings)


def objectives(name: str, found: Result | Floats) -> Floats:
    """The objectives of a result, or of a peer's rows; without the problem's noise, if any."""
    if name != "noise":
        return found.F if isinstance(found, Result) else Evaluator(problem(name)).space.F(found)
    evaluate = Evaluator(HARD[name].noise_free())
    space = evaluate.space
    X = (
        start_designs(evaluate.encoding, found.front)
        if isinstance(found, Result)
        else space.X(found)
    )
    return space.F(evaluate(X).rows)


def table(
    job: Callable[..., list[dict[str, Any]]], arguments: Iterable[tuple], cores: int
) -> pd.DataFrame:
    """The records of `job` for each tuple of `arguments`. Only untimed jobs may share the cores."""
    with ProcessPoolExecutor(cores) as pool:
        parts = pool.map(job, *zip(*arguments, strict=True))
        return pd.DataFrame([record for part in parts for record in part])


def show(title: str, frame: pd.DataFrame) -> None:
    """Print a Markdown table."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        if value != 0 and abs(value) < 0.1:
            return f"{value:.1e}".replace("e-0", "e-")
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    flat = frame.reset_index()
    lines = [map(str, flat.columns), ["---"] * flat.shape[1]]
    lines += [map(cell, row) for row in flat.astype(object).itertuples(index=False)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
