"""How time and memory grow with workers, with the budget, and with the tree."""

import resource
import time
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import busy, cases
from bnb_ray import Integer, Problem, minimize
from bnb_ray.execution.backends.ray.cluster.connection import kept_alive

ON_RAY = "bnb_ray.execution.backends.ray.backend"


def main(cores: int) -> None:
    rows = [*map(_two_workers, (3_000, 10_000)), *_ceiling()]
    for settings in ({}, {"surrogate": False}, {"surrogate": False, "repeatable": False}):
        rows.append((f"16 workers busy at 50 ms a design, {settings}", busy.whole_call(**settings)))
    cases.show("Workers", pd.DataFrame(rows, columns=["measure", "value"]).set_index("measure"))
    cases.show("Busy workers on Ray, on a model that sleeps", busy.on_ray())
    cases.show("Busy workers on a ten-minute model: a simulation", busy.simulated(cores))
    # One process each, so that each has its own peak of memory.
    jobs = [("noise", 10**power) for power in (5, 6, 7)] + [("open nodes", 2_400_000)]
    growth = pd.concat(cases.table(_growth, [job], 1) for job in jobs).set_index("problem")
    cases.show("Time and memory, in process", growth)


def _costly_truss(cost) -> Problem:
    truss = cases.problem("truss")

    def model(v):
        cost()
        return truss.model(v)

    return Problem(model, truss.variables, minimize=truss.minimize)


def _searched(problem: Problem, **settings) -> tuple[float, dict]:
    """The seconds that a run takes on a Ray that is already up, and its record."""
    shared = {"progress": False, "surrogate": False}
    with kept_alive():
        minimize(problem, workers=settings["workers"], evaluations=200, **shared)
        started = time.perf_counter()
        run = minimize(problem, **shared, **settings).run
        return time.perf_counter() - started, run


def _spin() -> None:
    """10 ms of CPU time. A fixed sum would measure how a shared machine's speed drifts."""
    until = time.thread_time() + 0.01
    while time.thread_time() < until:
        sum(range(3_000))


def _two_workers(budget: int) -> tuple[str, float]:
    one, two = (_searched(_costly_truss(_spin), workers=n, evaluations=budget)[0] for n in (1, 2))
    return f"Two workers over one, {budget:,} evaluations of 10 ms of CPU time", one / two


def _ceiling() -> list[tuple[str, float]]:
    """Solves and tasks so small that the driver and the actor are all that takes time."""
    seconds, run = _searched(cases.problem("truss"), workers=2, evaluations=30_000, window=64)
    rows = [("Solves per second through the driver and the actor", run["solves"] / seconds)]
    tuning = {"root": {"population": 2_000}}
    # Every design becomes a task of its own, as it does with a slow model.
    with mock.patch.multiple(ON_RAY, _LONGEST_TASK=1e-9, _SHORTEST_TASK=1e-9, _SLOW=0.0):
        problem = _costly_truss(lambda: None)
        seconds, run = _searched(
            problem, workers=2, evaluations=6_000, algorithm="nsga2", tuning=tuning
        )
    return [
        *rows,
        ("Tasks of one design per second through the driver", run["evaluations"] / seconds),
    ]


def _growth(name: str, budget: int) -> list[dict]:
    cases.ours("truss", 2_000, 0, surrogate=False)
    started = time.perf_counter()
    if name == "open nodes":
        tuning = {"node": {"population": 2, "generations": 1}}
        result = minimize(
            _line(), algorithm="paper", tuning=tuning, evaluations=budget, workers=0, progress=False
        )
    else:
        result = cases.ours(name, budget, 1)
    return [
        {
            "problem": name,
            "evaluations": result.evaluations,
            "seconds": time.perf_counter() - started,
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "most open nodes": int(np.max(result.history["nodes_open"])),
        }
    ]


def _line() -> Problem:
    """A million values of the first integer, none of which can be pruned."""
    return Problem(
        lambda v: {"f": v["a"] + v["b"] / 4, "g": -v["a"] - v["b"] / 4},
        {"a": Integer(1, 1_050_000), "b": Integer(0, 2)},
        minimize=["f", "g"],
        vectorized=True,
    )
