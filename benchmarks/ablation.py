"""What each strategy of the default search earns: the search without it, on ten unlike problems."""

import contextlib
import itertools
from unittest import mock

import numpy as np

from benchmarks import cases
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.search.algorithms import scheduler
from bnb_ray.search.strategies.branch_and_bound.strategy import BranchAndBound
from bnb_ray.search.strategies.continuation import strategy as continuation
from bnb_ray.search.strategies.local_search.effects import Effects

SEEDS = {10_000: range(1, 17), 100_000: range(1, 9)}
PROBLEMS = (
    *("truss", "t5", "knapsack", "switches", "wide_integers", "kinks", "noise", "tiny_region"),
    *("integer_families", "rugged_families"),
)
# By what is left out: the name of its strategy or operator, or a method to disable.
PARTS = {
    "nothing": None,
    "branch and bound": "branch_and_bound",
    "warm starts": (BranchAndBound, "_warm_start"),
    "local search": "local_search",
    "screening": (Effects, "learn"),
    "continuation": "continuation",
    "Pascoletti-Serafini": "pascoletti_serafini",
    "population": "evolution",
    "archive evolution": "archive_evolution",
}


def main(cores: int) -> None:
    for budget in SEEDS:
        ablate(budget, cores)


def ablate(budget: int, cores: int) -> None:
    jobs = itertools.product(PARTS, PROBLEMS, [budget], SEEDS[budget])
    runs = cases.table(_run, jobs, cores)
    runs.to_csv(cases.OUT / f"ablation-{budget}.csv", index=False)
    means = np.exp(runs.pivot_table("log_epsilon", "without", "problem", sort=False))
    cases.show(f"Epsilon at {budget:,} evaluations, geometric mean", means.loc[["nothing"]])
    ratios = (means / means.loc["nothing"]).drop("nothing").T
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    cases.show("Epsilon without a strategy, over epsilon with it", ratios.map("{:,.1f}".format))


def _run(part: str, name: str, budget: int, seed: int) -> list[dict]:
    with contextlib.ExitStack() as patches:
        for module, listing in ((scheduler, "STRATEGIES"), (continuation, "OPERATORS")):
            remaining = [kind for kind in getattr(module, listing) if kind.name != PARTS[part]]
            patches.enter_context(mock.patch.object(module, listing, remaining))
        if isinstance(PARTS[part], tuple):
            patches.enter_context(mock.patch.object(*PARTS[part]))
        F = cases.objectives(name, cases.ours(name, budget, seed))
    # An empty front counts as a whole range away.
    score = np.log(np.clip(epsilon(F, cases.truth(name)), 1e-6, 1))
    return [{"without": part, "problem": name, "seed": seed, "log_epsilon": score}]
