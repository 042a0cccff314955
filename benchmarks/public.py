"""Against the best peer for each problem, on test problems that others wrote.

python -m benchmarks.public developed 10000     # only the part to develop on, at one budget
python -m benchmarks.public "held out" 1000 1   # and only this seed
"""

import itertools
import json
import os
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.public_peers import BUDGETS, SEEDS, STORED, hypervolume
from benchmarks.public_problems import DEVELOPED, HELD_OUT, family, problem
from bnb_ray import minimize

PARTS = {"held out": HELD_OUT, "developed": DEVELOPED}
# A front may pass the best known one. Gaps below this share of its hypervolume count as this.
_LEAST_GAP = 1e-5


def main(
    cores: int,
    parts: Sequence[str] = ("held out",),
    budgets: Sequence[int] = BUDGETS,
    seeds: Sequence[int] = SEEDS,
) -> None:
    for part, budget in itertools.product(parts, budgets):
        runs = cases.table(run, itertools.product(PARTS[part], [budget], seeds), cores)
        problems = compared(runs, budget)
        problems.to_csv(cases.OUT / f"public-{part.replace(' ', '-')}-{budget}.csv")
        title = f"The best peer's hypervolume gap over ours: {part}, {budget:,} evaluations"
        cases.show(title, summary(problems))


def run(name: str, budget: int, seed: int, **settings) -> list[dict]:
    settings |= {"workers": 0, "progress": False}
    F = minimize(problem(name), evaluations=budget, seed=seed, **settings).F
    volume = hypervolume(F, json.loads(STORED.read_text())[name])
    return [{"problem": name, "seed": seed, "hypervolume": volume, "feasible": len(F) > 0}]


def compared(runs: pd.DataFrame, budget: int) -> pd.DataFrame:
    """For each problem: our median gap, the best peer's, and their ratio within 0.1 and 10."""
    stored, rows = json.loads(STORED.read_text()), {}
    for name, ours in runs.groupby("problem", sort=False):
        best, peers = stored[name]["hypervolume"], stored[name]["peers"][str(budget)]

        def gap(volumes, best=best):
            return max(1 - np.median([volume or 0 for volume in volumes]) / best, _LEAST_GAP)

        peer = min(peers, key=lambda each: gap(peers[each]))
        # As with the gaps, the median seed decides.
        found = any(volumes.count(None) < len(volumes) / 2 for volumes in peers.values())
        rows[name] = {
            "set": family(name),
            "ours": gap(ours["hypervolume"]),
            "peer": peer,
            "peer's": gap(peers[peer]),
            "ratio": np.clip(gap(peers[peer]) / gap(ours["hypervolume"]), 0.1, 10),
            "only a peer feasible": found and not ours["feasible"].median(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def summary(problems: pd.DataFrame) -> pd.DataFrame:
    groups = {**dict(iter(problems.groupby("set", sort=False))), "all": problems}
    rows = {
        name: {
            "problems": len(each),
            "geometric mean": float(np.exp(np.log(each["ratio"]).mean())),
            "below 0.8": int((each["ratio"] < 0.8).sum()),
            "only a peer feasible": int(each["only a peer feasible"].sum()),
        }
        for name, each in groups.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("set")


if __name__ == "__main__":
    cases.OUT.mkdir(parents=True, exist_ok=True)
    numbers = [int(each) for each in sys.argv[2:]]
    main(os.cpu_count() or 1, sys.argv[1:2], numbers[:1] or BUDGETS, numbers[1:] or SEEDS)
