"""Choosing the right part on real solvers, `derived`, and what each piece of the surrogate earns.

It needs ngspice and CalculiX.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import cases, engineering_peers, engineering_problems, public_peers, public_problems
from bnb_ray import Problem, Real, Result, minimize
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.cli.declared import declared_problem
from tests.simulators import best_known, load_cases, mast
from tests.switches import without

SEEDS = range(211, 219)
PREAMP = Path(__file__).parents[1] / "docs/examples/preamp/preamp.yaml"
# The greatest bandwidth that is known under 20 mW, in MHz; and how near the best is near enough.
_WIDEST, _NEAR = 8.6, 0.12
# Gaps below this count as this.
_LEAST_GAP = 0.01


def preamp() -> Problem:
    return declared_problem(yaml.safe_load(PREAMP.read_text()) | {"name": "preamp"}, str(PREAMP))


def _preamp_gap(result: Result) -> float:
    return 1 - max(result.front.query("power <= 20")["bandwidth"], default=0) / _WIDEST


def _mast_gap(result: Result) -> float:
    return min(min(result.front["mass"], default=np.inf) / mast.LIGHTEST - 1, 1)


def _truss_gap(result: Result) -> float:
    return epsilon(result.F, best_known("load_cases"))


def _dtlz2_gap(result: Result) -> float:
    best = json.loads(public_peers.STORED.read_text())["dtlz2"]
    return 1 - public_peers.hypervolume(result.F, best) / best["hypervolume"]


def _basins(**idle: Real) -> Problem:
    """A wide basin, and a narrow one that is half as deep again."""

    def model(v):
        wide, narrow = (((v["x"] - centre) ** 2).sum() for centre in (0.25, 0.8))
        return {"depth": np.exp(-wide / 0.12) + 1.5 * np.exp(-narrow / 0.04)}

    return Problem(model, {"x": Real(0, 1, size=3), **idle}, maximize=["depth"])


def _plateau() -> Problem:
    """The output is 0 outside a twentieth of the space."""

    def model(v):
        return {"depth": max(0.0, 1.5 - 15 * ((v["x"] - [0.7, 0.3, 0.6, 0.4]) ** 2).sum())}

    return Problem(model, {"x": Real(0, 1, size=4)}, maximize=["depth"])


def _depth_gap(result: Result) -> float:
    return 1 - max(result.front["depth"], default=0) / 1.5


def _engineering(name: str) -> tuple:
    return (
        lambda: engineering_problems.problem(name),
        100,
        lambda r: engineering_peers.gap(name, r.F),
    )


HIERARCHICAL = ("MDGNC", "MOHierarchicalGoldstein")
# By name: what makes the problem, its budget, and how far a result is from the best known.
CASES = {
    "preamplifier": (preamp, 150, _preamp_gap),
    "mast": (mast.mast, 150, _mast_gap),
    "truss": (lambda: load_cases.truss(derived=False), 60, _truss_gap),
    "truss with derived": (lambda: load_cases.truss(derived=True), 60, _truss_gap),
    "basins": (_basins, 100, _depth_gap),
    "basins with idle variables": (lambda: _basins(y=Real(0, 1, size=3)), 100, _depth_gap),
    "plateau": (_plateau, 60, _depth_gap),
    "DTLZ2": (lambda: public_problems.problem("dtlz2"), 100, _dtlz2_gap),
    **{name: _engineering(name) for name in ("MDMOMueller08", *HIERARCHICAL)},
}


# By the part that is left out: the cases that it bears on.
PIECES = {
    "option_bounds": ("preamplifier", "mast", *HIERARCHICAL),
    "outliers": ("preamplifier", "mast"),
    "additive_term": ("MDMOMueller08", "DTLZ2"),
    "copy_limit": ("basins", "basins with idle variables"),
    "plateaus": ("plateau",),
}


def main(cores: int) -> None:
    pairs = [("nothing", name) for name in CASES]
    pairs += [(piece, name) for piece, names in PIECES.items() for name in names]
    runs = cases.table(run, ((*pair, s) for pair, s in itertools.product(pairs, SEEDS)), cores)
    runs.to_csv(cases.OUT / "parts.csv", index=False)
    report(runs)


def run(piece: str, name: str, seed: int) -> list[dict]:
    problem, budget, gap = CASES[name]
    with without(piece):
        result = minimize(problem(), evaluations=budget, seed=seed, workers=0, progress=False)
    return [{"without": piece, "case": name, "seed": seed, "gap": gap(result)}]


def report(runs: pd.DataFrame) -> None:
    gaps = runs["gap"].clip(_LEAST_GAP).groupby([runs["without"], runs["case"]], sort=False)
    means = gaps.agg(lambda each: np.exp(np.log(each).mean()))
    table = pd.DataFrame(
        {
            "gap, geometric mean": means,
            "over the whole search's": means.div(means["nothing"], level="case"),
            f"seeds within {_NEAR:.0%}": gaps.agg(lambda each: int((each <= _NEAR).sum())),
        }
    )
    cases.show(f"The gap to the best known, on {len(SEEDS)} seeds", table)
