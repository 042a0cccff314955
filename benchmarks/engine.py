"""`algorithm=nsga2` against pymoo's and pygmo's NSGA-II on truss: speed, and quality."""

import time

import pandas as pd

from benchmarks import cases, peers
from bnb_ray.analysis.metrics import epsilon, hypervolume

# The third is ours by default, at the default budget.
POPULATIONS = (52, 100, 316, 1000)
REPEATS = 3
QUALITY_BUDGET, QUALITY_SEEDS = 10_000, range(1, 21)


def main(cores: int) -> None:
    _ours(100, 1_000, 0)
    truss, rates = cases.problem("truss"), []
    for population in POPULATIONS:
        # Taken in turns, so that a change in the machine's speed touches all alike.
        for seed in range(REPEATS):
            started = time.perf_counter()
            ours = _ours(population, 500_000, seed).evaluations / (time.perf_counter() - started)
            logs = {
                "pymoo": peers.pymoo_nsga2(truss, 10_000, seed, population, published=True),
                "pygmo": peers.pygmo_nsga2(
                    truss, 400_000 // round(population**0.5), seed, population
                ),
            }
            theirs = {name: log.evaluations / log.times[-1] for name, log in logs.items()}
            rates.append({"population": population, "bnb-ray": ours, **theirs})
    table = pd.DataFrame(rates).groupby("population").median()
    table.loc["each at its best"] = table.max()
    for peer in ("pymoo", "pygmo"):
        table[f"times {peer}"] = table["bnb-ray"] / table[peer]
    cases.show("Evaluations per second on truss, one core", table)
    quality = cases.table(_quality, [(seed,) for seed in QUALITY_SEEDS], cores)
    cases.show(
        f"The last population after {QUALITY_BUDGET:,} evaluations, median of 20 seeds",
        quality.groupby("solver").median(),
    )


def _ours(population: int, evaluations: int, seed: int, solver: str = "native"):
    tuning = {"root": {"population": population}}
    return cases.ours("truss", evaluations, seed, algorithm="nsga2", tuning=tuning, solver=solver)


def _quality(seed: int) -> list[dict]:
    true = cases.truth("truss")
    log = peers.pymoo_nsga2(cases.problem("truss"), QUALITY_BUDGET, seed, published=True)
    fronts = {"bnb-ray": _ours(100, QUALITY_BUDGET, seed).F, "pymoo": log.last_front}
    return [
        {"solver": solver, "epsilon": epsilon(F, true), "hypervolume": hypervolume(F, true)}
        for solver, F in fronts.items()
    ]
