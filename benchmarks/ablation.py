"""What each part of the default search earns: the search without it, on ten unlike problems."""

import contextlib
import itertools
from unittest import mock

import numpy as np

from benchmarks import cases
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.search.bnb import Bnb
from bnb_ray.search.effects import Effects
from bnb_ray.search.tree import Tree

SEEDS = {10_000: range(1, 17), 100_000: range(1, 9)}
PROBLEMS = (
    *("truss", "t5", "knapsack", "switches", "wide_integers", "kinks", "noise", "tiny_region"),
    *("integer_families", "rugged_families"),
)
PARTS = {
    "nothing": (),
    "tree": ("tree",),
    "warm starts": (),
    "neighbours": ("neighbours",),
    "screening": (),
    "tracing": ("leaves", "splitting", "filling", "push"),
    "pushing": ("push",),
    "NSGA-II": ("whole",),
    "climbing": ("climbing",),
    "bridging": ("bridge",),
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
    cases.show("Epsilon without a part, over epsilon with it", ratios.map("{:,.1f}".format))


def _run(part: str, name: str, budget: int, seed: int) -> list[dict]:
    every = Bnb._parts

    def remaining(search: Bnb) -> dict:
        return {key: each for key, each in every(search).items() if key not in PARTS[part]}

    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(Bnb, "_parts", remaining))
        if part == "warm starts":
            patches.enter_context(mock.patch.object(Tree, "_warm_start"))
        if part == "screening":
            patches.enter_context(mock.patch.object(Effects, "learn"))
        F = cases.objectives(name, cases.ours(name, budget, seed))
    # An empty front counts as a whole range away.
    score = np.log(np.clip(epsilon(F, cases.truth(name)), 1e-6, 1))
    return [{"without": part, "problem": name, "seed": seed, "log_epsilon": score}]
