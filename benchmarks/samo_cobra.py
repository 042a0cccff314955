"""Against SAMO-COBRA's published mean hypervolumes, after 40 evaluations for each variable."""

import itertools

import moocore
import pandas as pd

from benchmarks import cases
from benchmarks.samo_cobra_problems import CASES, problem
from bnb_ray import minimize

# On most problems the two differ by less than single runs do, so it takes many seeds.
SEEDS = range(101, 116)


def main(cores: int) -> None:
    runs = cases.table(run, itertools.product(CASES, SEEDS), cores)
    runs.to_csv(cases.OUT / "samo_cobra.csv", index=False)
    ours = runs.groupby("problem", sort=False)["hypervolume"].mean()
    published = pd.Series({name: case.published for name, case in CASES.items()})
    table = pd.DataFrame({"ours": ours, "published": published}).map("{:.6g}".format)
    table["difference"] = (ours / published - 1).map("{:+.3%}".format)
    ahead = int((ours > published).sum())
    cases.show(f"Mean hypervolume: ahead on {ahead} of {len(CASES)}", table.rename_axis("problem"))


def run(name: str, seed: int) -> list[dict]:
    case = CASES[name]
    settings = {"seed": seed, "workers": 0, "progress": False}
    F = minimize(problem(name), evaluations=40 * len(case.lower), **settings).F
    volume = moocore.hypervolume(F, ref=case.reference) if len(F) else 0.0
    return [{"problem": name, "seed": seed, "hypervolume": volume}]
