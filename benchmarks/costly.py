"""The default search on small budgets, against the stored results of `costly_peers`.

python -m benchmarks.costly 100 300     # only these budgets
"""

import os
import sys
import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.costly_peers import PROBLEMS, SEEDS, STORED
from bnb_ray.analysis.metrics import epsilon

# The peers have results for the small budgets. The large one shows whether more is ever worse.
SMALL, LARGE = (100, 300, 1_000), (10_000,)
RELEASE = "1.0.0"


def main(cores: int, budgets: Sequence[int] = SMALL + LARGE) -> None:
    runs = pd.DataFrame()
    for budget in budgets:
        jobs = [(name, budget, seed) for name in PROBLEMS for seed in SEEDS]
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
    budgets = sorted(set(ours["evaluations"]))
    for budget in filter(SMALL.__contains__, budgets):
        table = medians.loc[budget].loc[list(PROBLEMS)].dropna(axis=1)
        peers = table.columns.drop(["ours", RELEASE])
        best = table[peers].min(axis=1) if len(peers) else table[RELEASE]
        table["times better"] = best / table["ours"]
        cases.show(f"Epsilon at {budget:,} evaluations", with_mean(table))
    ladder = medians["ours"].unstack("evaluations").loc[list(PROBLEMS), budgets]
    cases.show("Epsilon by budget", with_mean(ladder))
    seconds = runs.pivot_table("seconds", "peer", "evaluations", "median", sort=False)
    cases.show("CPU seconds for a run", seconds.astype(object).where(seconds.notna(), ""))


def with_mean(table: pd.DataFrame) -> pd.DataFrame:
    mean = np.exp(np.log(table).mean()).to_frame("geometric mean").T
    return pd.concat([table, mean]).rename_axis("problem")


if __name__ == "__main__":
    cases.OUT.mkdir(parents=True, exist_ok=True)
    main(os.cpu_count() or 1, [int(each) for each in sys.argv[1:]] or SMALL + LARGE)
