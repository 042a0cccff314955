"""Quality per evaluation of the default search, against the true fronts and against pymoo."""

import numpy as np

from benchmarks import cases
from benchmarks.baseline import baseline
from bnb_ray.analysis.metrics import epsilon, purity

SEEDS = range(1, 21)


def main(cores: int) -> None:
    paper = cases.DISCRETE + cases.CONTINUOUS
    jobs = [(name, 100_000, seed) for name in paper + cases.OTHERS for seed in SEEDS]
    jobs += [(name, 10_000, seed) for name in cases.CONTINUOUS for seed in SEEDS]
    runs = cases.table(score, jobs, cores)
    runs.to_csv(cases.OUT / "quality.csv", index=False)
    pymoo = baseline(cases.CONTINUOUS + cases.OTHERS, cores)[100_000]
    full = runs[runs["budget"] == 100_000].groupby("problem", sort=False)
    short = runs[runs["budget"] == 10_000].groupby("problem", sort=False)

    exact = full.agg(seeds=("exact", "size"), seeds_with_exactly_the_true_points=("exact", "sum"))
    cases.show("Discrete fronts at 100,000 evaluations", exact.loc[list(cases.DISCRETE)])
    table = full.agg(
        least_purity=("purity", "min"), median=("epsilon", "median"), worst=("epsilon", "max")
    ).assign(pymoo=pymoo, median_at_10000=short["epsilon"].median())
    cases.show("Epsilon on the continuous fronts", table.loc[list(cases.CONTINUOUS)])
    others = table.loc[list(cases.OTHERS), ["median", "worst", "pymoo"]]
    others["times_better"] = others["pymoo"] / others["median"]
    cases.show("Epsilon on the other problems at 100,000 evaluations", others)


def score(name: str, budget: int, seed: int) -> list[dict]:
    F, true = cases.objectives(name, cases.ours(name, budget, seed)), cases.truth(name)
    # Gear's smallest errors are far below 1e-6 of the range, so it is compared relatively.
    within = 1e-9 * true if name == "gear" else 1e-6 * np.ptp(true, axis=0)
    exact = F.shape == true.shape and bool((np.abs(F - true) <= within).all())
    scores = {"epsilon": epsilon(F, true), "purity": purity(F, true), "exact": exact}
    return [{"problem": name, "budget": budget, "seed": seed, **scores}]
