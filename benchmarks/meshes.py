"""The bracket in CalculiX: a coarse and a fine mesh together, against the fine one alone."""

from benchmarks import cases
from benchmarks.changes import SOURCE, scored
from bnb_ray import minimize
from bnb_ray.problem.loading import load_problem

SEEDS, FINE, COARSE = range(311, 316), 4, 1
# Whether the coarse mesh is used, and the budget. The last leaves room for an error in its cost.
RUNS = {"fine, 100": (False, 100), "fine, 48": (False, 48), "both, 48": (True, 48)}


def main(cores: int) -> None:
    cost = _cost()
    print(f"\nA coarse solve takes {cost:.3f} of a fine one's time.")
    runs = cases.table(_run, [(name, seed, cost) for seed in SEEDS for name in RUNS], cores)
    runs = scored(runs)
    runs["time"] /= runs.loc[runs["run"] == "fine, 100", "time"].median()
    medians = runs.groupby("run", sort=False)[["epsilon", "gap", "time", "calls"]].median()
    cases.show("Medians, against the front of all runs", medians)


def _problem(mesh: int):
    problem = load_problem(SOURCE)
    problem.constants = {"mesh": mesh}
    return problem


def _cost() -> float:
    settings = {"workers": 0, "progress": False}
    designs = minimize(_problem(COARSE), evaluations=8, **settings).evaluated
    seconds = []
    for mesh in (COARSE, FINE):
        problem = _problem(mesh)
        log = minimize(problem, start=designs, evaluations=len(designs), **settings).log
        seconds.append(log["_seconds"].sum())
    return round(seconds[0] / seconds[1], 3)


def _run(name: str, seed: int, cost: float) -> list[dict]:
    problem, (both, budget) = _problem(FINE), RUNS[name]
    if both:
        problem.coarse, problem.coarse_cost = lambda v: problem.model({**v, "mesh": COARSE}), cost
    result = minimize(problem, evaluations=budget, seed=seed, workers=0, progress=False)
    seconds, calls = result.log["_seconds"].sum(), result.run["coarse_calls"]
    return [{"run": name, "F": result.F, "time": seconds, "calls": calls}]
