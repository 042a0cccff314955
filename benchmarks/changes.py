"""After a change to the bracket: 40 evaluations with the first run known, or 100 afresh."""

from pathlib import Path

import moocore
import numpy as np
import pandas as pd

from benchmarks import cases
from bnb_ray import Catalogue, Problem, Real, minimize
from bnb_ray.analysis.metrics import epsilon, hypervolume
from bnb_ray.problem.loading import load_problem

SOURCE = f"{Path(__file__).parents[1]}/docs/examples/bracket/bracket.py:problem"
SEEDS = range(11, 16)
# The last is better than all the others nearly everywhere, so the front must be found anew.
NEW_METALS = {
    "titanium": (114e3, 0.34, 4.43, 880, 30.0),
    "magnesium": (45e3, 0.35, 1.77, 220, 9.0),
    "beryllium alloy": (193e3, 0.17, 2.1, 310, 400.0),
}
CHANGES = ("a tighter limit", "a wider bound", *NEW_METALS, "cost for mass")


def main(cores: int) -> None:
    runs = cases.table(_runs, [(seed,) for seed in SEEDS], cores)
    runs = pd.concat(scored(group) for _, group in runs.groupby("change", sort=False))
    medians = runs.pivot_table(["epsilon", "gap"], "change", "run", "median", sort=False)
    cases.show(
        "Medians, against the front of all runs", medians.set_axis(map(", ".join, medians), axis=1)
    )


def scored(runs: pd.DataFrame) -> pd.DataFrame:
    """The `runs` with each one's epsilon and hypervolume gap, against the front of them all."""
    best = moocore.filter_dominated(np.vstack(runs["F"].tolist()))
    gaps = [1 - hypervolume(F, best) / hypervolume(best, best) for F in runs["F"]]
    return runs.assign(epsilon=[epsilon(F, best) for F in runs["F"]], gap=gaps)


def _runs(seed: int) -> list[dict]:
    settings = {"workers": 0, "progress": False}
    first, rows = minimize(_changed(None), evaluations=100, seed=seed, **settings), []
    for change in CHANGES:
        for run, given in (
            ("fresh", {"evaluations": 100}),
            ("known", {"evaluations": 40, "known": first}),
        ):
            result = minimize(_changed(change), seed=100 + seed, **given, **settings)
            rows.append({"change": change, "run": run, "F": result.F})
    return rows


def _changed(change: str | None) -> Problem:
    old = load_problem(SOURCE)
    variables, limits = dict(old.variables), dict(old.constraints)
    if change == "a tighter limit":
        limits["usage"] = (None, 0.45)
    if change == "a wider bound":
        variables["root"] = Real(50, 160)
    if change in NEW_METALS:
        metals = pd.DataFrame(variables["metal"].columns)
        metals.loc[len(metals)] = [change, *NEW_METALS[change]]
        variables["metal"] = Catalogue(metals)
    objectives = ["cost" if change == "cost for mass" else "mass", "sag"]
    fields = {"constraints": limits, "cheap": old.cheap, "constants": old.constants}
    return Problem(old.model, variables, minimize=objectives, **fields)
