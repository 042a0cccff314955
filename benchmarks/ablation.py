"""What each part of the default search earns beyond the surrogate: the search without it."""

import itertools
import json

import numpy as np
import pandas as pd

from benchmarks import cases, public
from benchmarks.public_problems import DEVELOPED
from bnb_ray.analysis.metrics import epsilon
from tests.switches import without

OWN = (
    *("truss", "t5", "knapsack", "switches", "wide_integers", "kinks", "noise", "tiny_region"),
    *("integer_families", "rugged_families"),
)
# By the name of a set: its problems, its budget and its seeds.
SETS = {
    "public, 10,000": (DEVELOPED, 10_000, range(1, 4)),
    "own, 10,000": (OWN, 10_000, range(1, 13)),
    "own, 100,000": (OWN, 100_000, range(1, 7)),
}
PARTS = (
    *("branch_and_bound", "warm_starts", "local_search", "continuation"),
    *("evolution", "archive_evolution", "screening"),
)


def main(cores: int) -> None:
    for title, (problems, budget, seeds) in SETS.items():
        jobs = itertools.product(("nothing", *PARTS), problems, [budget], seeds)
        runs = cases.table(_run, jobs, cores)
        runs.to_csv(cases.OUT / f"ablation {title}.csv", index=False)
        cases.show(f"The gap without a part, over the gap with it: {title}", _ratios(runs))


def _ratios(runs: pd.DataFrame) -> pd.DataFrame:
    logs = runs.pivot_table("log_gap", ["problem", "seed"], "without", sort=False)
    # As in `public`, a ratio counts up to ten. A run that reaches the best known front has no gap.
    logs = logs.sub(logs.pop("nothing"), axis=0).clip(-np.log(10), np.log(10))
    problems = logs.groupby("problem")
    return pd.DataFrame(
        {
            "geometric mean": np.exp(logs.mean()),
            "relative standard error": np.sqrt(problems.var().mean() / len(logs)),
            "most on": problems.mean().idxmax(),
            "there": np.exp(problems.mean().max()),
        }
    )


def _run(part: str, name: str, budget: int, seed: int) -> list[dict]:
    with without(part):
        # An empty front counts as a whole range away.
        score = np.log(np.clip(gap(name, budget, seed), 1e-6, 1))
    return [{"without": part, "problem": name, "seed": seed, "log_gap": score}]


def gap(name: str, budget: int, seed: int) -> float:
    """The hypervolume gap on a public problem, and epsilon on another."""
    if name in DEVELOPED:
        (run,) = public.run(name, budget, seed, surrogate=False)
        best = json.loads(public.STORED.read_text())[name]["hypervolume"]
        return 1 - (run["hypervolume"] or 0) / best
    result = cases.ours(name, budget, seed, surrogate=False)
    return epsilon(cases.objectives(name, result), cases.truth(name))
