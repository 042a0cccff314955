"""How the surrogate's time and memory grow with the variables and the budget."""

import resource
import time

import numpy as np
import pandas as pd

from benchmarks import cases
from bnb_ray import Integer, Problem, Real, minimize

SIZES = ((6, 300), (60, 300), (6, 3_000), (60, 3_000), (6, 20_000))


def main(_cores: int) -> None:
    # One process each, so that each has its own peak of memory.
    runs = pd.concat(cases.table(_cost, [size], 1) for size in SIZES).set_index("variables")
    cases.show("With surrogate=true, on two objectives and two constraints", runs)


def _cost(variables: int, budget: int) -> list[dict]:
    settings = {"surrogate": True, "workers": 0, "progress": False, "seed": 1}
    minimize(_valley(6), evaluations=10, **settings)
    started = time.process_time()
    result = minimize(_valley(variables), evaluations=budget, **settings)
    return [
        {
            "variables": variables,
            "evaluations": result.evaluations,
            "by the surrogate": int(result.history["spent.surrogate"].iloc[-1]),
            "CPU seconds": time.process_time() - started,
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
    ]


def _valley(count: int) -> Problem:
    def model(v):
        t, n, *rest = v.values()
        loss = np.mean([(x - np.sin(t + k) / 2) ** 2 for k, x in enumerate(rest)], axis=0)
        objectives = {"f": t + n / 4 + loss, "g": (1 - t) ** 2 + 1 / n + loss}
        return {**objectives, "sum": np.mean(rest, axis=0), "load": t * n}

    variables = {"t": Real(0, 1), "n": Integer(1, 6)}
    variables |= {f"x{k}": Real(-1, 1) for k in range(count - 2)}
    limits = {"sum": (None, 0.2), "load": (None, 5)}
    return Problem(model, variables, minimize=["f", "g"], constraints=limits, vectorized=True)
