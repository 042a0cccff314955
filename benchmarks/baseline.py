"""pymoo's epsilon by evaluations. It does not depend on this project's search, so it is kept."""

import json

import pandas as pd
import pymoo

from benchmarks import cases, peers
from bnb_ray.analysis.metrics import epsilon

BUDGETS = (1_000, 10_000, 100_000)
SEEDS = range(1, 6)


def baseline(names: tuple[str, ...], cores: int) -> pd.DataFrame:
    """Median epsilon, by problem and evaluations."""
    runs = cases.table(_run, [(name, seed) for name in names for seed in SEEDS], cores)
    return runs.pivot_table("epsilon", "problem", "evaluations", aggfunc="median", dropna=False)


def _run(name: str, seed: int) -> list[dict]:
    kept = cases.OUT / f"pymoo-{pymoo.__version__}" / f"{name}-{seed}.json"
    if not kept.exists():
        log, true = peers.pymoo_nsga2(cases.problem(name), max(BUDGETS), seed), cases.truth(name)
        scores = [epsilon(cases.objectives(name, log.front(budget)), true) for budget in BUDGETS]
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(scores))
    scores = zip(BUDGETS, json.loads(kept.read_text()), strict=True)
    return [{"problem": name, "evaluations": budget, "epsilon": score} for budget, score in scores]
