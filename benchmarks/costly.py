"""The default search on small budgets, against the stored results of `costly_peers`."""

import time

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.costly_peers import PROBLEMS, SEEDS, STORED
from bnb_ray.analysis.metrics import epsilon

SMALL, LARGE = (100, 300, 1_000), (2_000, 3_000, 5_000, 10_000)
# The large budgets take long, so they run on the paper's problems, the simulator that gains most
# from the surrogate, and the two that no setting was tuned on.
LADDER = (*cases.CONTINUOUS, "frame", "absorber", "board")
RELEASE = "1.0.0"


def main(cores: int) -> None:
    runs = pd.DataFrame()
    for budget in (*SMALL, *LARGE):
        names = PROBLEMS if budget in SMALL else LADDER
        jobs = [(name, budget, seed) for name in names for seed in SEEDS]
        runs = pd.concat([runs, cases.table(score, jobs, cores)])
        runs.to_csv(cases.OUT / "costly.csv", index=False)
    report(runs)


def score(name: str, budget: int, seed: int) -> list[dict]:
    truth, _ = cases.truth(name), cases.ours(name, 10, seed)  # Loading is not timed.
    started = time.process_time()
    result = cases.ours(name, budget, seed)
    seconds = time.process_time() - started
    run = {"peer": "ours", "problem": name, "evaluations": budget, "seed": seed}
    return [{**run, "epsilon": epsilon(result.F, truth), "seconds": seconds}]


def report(ours: pd.DataFrame) -> None:
    runs = pd.concat([ours, pd.read_csv(STORED)])
    medians = runs.pivot_table("epsilon", ["evaluations", "problem"], "peer", "median", sort=False)
    for budget in SMALL:
        table = medians.loc[budget].loc[list(PROBLEMS)].dropna(axis=1)
        peers = table.columns.drop(["ours", RELEASE])
        best = table[peers].min(axis=1) if len(peers) else table[RELEASE]
        table["times better"] = best / table["ours"]
        cases.show(f"Epsilon at {budget:,} evaluations", with_mean(table))
    ladder = medians["ours"].unstack("evaluations").loc[list(LADDER), [*SMALL, *LARGE]]
    cases.show("Epsilon by budget", with_mean(ladder))
    seconds = runs.pivot_table("seconds", "peer", "evaluations", "median", sort=False)
    cases.show("CPU seconds for a run", seconds.astype(object).where(seconds.notna(), ""))


def with_mean(table: pd.DataFrame) -> pd.DataFrame:
    mean = np.exp(np.log(table).mean()).to_frame("geometric mean").T
    return pd.concat([table, mean]).rename_axis("problem")
