"""The README's picture: the tutorial's problem after 100 evaluations."""

import copy
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import cases, peers
from bnb_ray import minimize
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.problem.loading import load_problem

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
BUDGET, SEEDS = 100, range(1, 6)
# On so small a budget, NSGA-II does best with few members.
POPULATIONS = (10, 20, 50)


def main(_cores: int) -> None:
    # The simulator's own function, which spares the long run a process for each design.
    problem = copy.copy(load_problem(f"{EXAMPLES}/heat_sink.py:problem"))
    problem.model = runpy.run_path(str(EXAMPLES / "finsim.py"))["rated"]
    quietly = {"workers": 0, "progress": False}
    best = minimize(problem, evaluations=100_000, **quietly).F
    fronts = {
        "bnb-ray": [minimize(problem, evaluations=BUDGET, seed=s, **quietly).F for s in SEEDS]
    }
    for size in POPULATIONS:
        logs = [peers.pymoo_nsga2(problem, BUDGET, seed, size) for seed in SEEDS]
        found = [log.evaluator.space.F(log.front(BUDGET)) for log in logs]
        fronts[f"pymoo's NSGA-II, population {size}"] = found
    scores = pd.DataFrame({name: [epsilon(F, best) for F in each] for name, each in fronts.items()})
    medians = scores.median().rename_axis("optimiser")
    cases.show(f"The heat sink at {BUDGET} evaluations", medians.to_frame("median epsilon"))

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(*best.T, ".", color="0.7", markersize=2, label="The front after 100,000 evaluations")
    for name, style in {medians.iloc[1:].idxmin(): "C1x", "bnb-ray": "C0o"}.items():
        median_run = np.argsort(scores[name].to_numpy())[len(SEEDS) // 2]
        label = f"{name.partition(',')[0]} after {BUDGET}"
        axes.plot(*fronts[name][median_run].T, style, markersize=5, label=label)
    axes.set(xlabel="mass, kg", ylabel="thermal resistance, K/W", xscale="log")
    axes.set_xticks(ticks := [0.1, 0.2, 0.5, 1, 2], map(str, ticks))
    axes.grid(alpha=0.3)
    axes.legend(reverse=True)
    figure.savefig(cases.OUT / "front.png", dpi=100)
