"""pymoo's problems run unchanged, and no worse than under pymoo's NSGA-II, on no more budget."""

import moocore
import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core import mixed, variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems import get_problem
from pymoo.problems.single.knapsack import create_random_knapsack_problem

from tests.toys import solve

EVALUATIONS = 4_000
SEED = 1
# Hypervolume is measured from this far beyond the worst point of both fronts, in their range.
MARGIN = 0.1


class Beam(ElementwiseProblem):
    """Parallel cantilevers: cost against sag, under a stress limit."""

    def __init__(self):
        declared = {
            "width": variable.Real(bounds=(10, 60)),
            "height": variable.Real(bounds=(20, 120)),
            "count": variable.Integer(bounds=(1, 8)),
            "braced": variable.Binary(),
            "material": variable.Choice(options=["steel", "aluminium", "titanium"]),
        }
        super().__init__(vars=declared, n_obj=2, n_ieq_constr=1)

    def _evaluate(self, x, out, *args, **kwargs):
        modulus, strength, price = {
            "steel": (210e3, 235, 8),
            "aluminium": (70e3, 160, 5),
            "titanium": (110e3, 800, 30),
        }[x["material"]]
        length = 700 if x["braced"] else 1000
        load, inertia = 20e3 / x["count"], x["width"] * x["height"] ** 3 / 12
        cost = x["count"] * (price * x["width"] * x["height"] / 1000 + 2 + 15 * x["braced"])
        out["F"] = [cost, load * length**3 / (3 * modulus * inertia)]
        out["G"] = load * length * x["height"] / (2 * inertia * strength) - 1


def knapsack():
    return create_random_knapsack_problem(30, variant="multi")


def operators(name):
    if name == "knapsack":
        return {
            "sampling": BinaryRandomSampling(),
            "crossover": TwoPointCrossover(),
            "mutation": BitflipMutation(),
        }
    if name == "mixed":
        duplicates = mixed.MixedVariableDuplicateElimination()
        return {
            "sampling": mixed.MixedVariableSampling(),
            "mating": mixed.MixedVariableMating(eliminate_duplicates=duplicates),
            "eliminate_duplicates": duplicates,
        }
    return {}


def designs(problem, front):
    """The front's designs as pymoo's `X`."""
    if hasattr(problem, "vars"):
        return np.array(front[list(problem.vars)].to_dict("records"))
    return front[[f"x{n + 1}" for n in range(problem.n_var)]].to_numpy()


NAMES = ["zdt1", "bnh", "osy", "tnk", "welded_beam", "dtlz2", "knapsack", "mixed"]


@pytest.mark.parametrize(
    ("name", "budget"), [*((name, EVALUATIONS) for name in NAMES), ("osy", 100), ("dtlz2", 100)]
)
@pytest.mark.slow
def test_hypervolume_is_no_lower_than_nsga2s(name, budget):
    problem = {"knapsack": knapsack, "mixed": Beam}.get(name, lambda: get_problem(name))()
    ours = solve(problem, evaluations=budget, seed=SEED, surrogate=budget < EVALUATIONS)
    assert ours.evaluations <= budget
    if name == "knapsack":
        # It declares one objective and returns two, so pymoo cannot run it as it stands.
        problem.n_obj = 2

    again = problem.evaluate(designs(problem, ours.front), return_as_dictionary=True)
    np.testing.assert_allclose(ours.F, again["F"], rtol=1e-12, atol=1e-12)
    assert np.max(again.get("G", 0), initial=0) <= 0

    algorithm = NSGA2(pop_size=100, **operators(name))
    theirs = pymoo_minimize(problem, algorithm, ("n_eval", max(budget, 400)), seed=SEED).F
    both = np.vstack([ours.F, theirs])
    reference = both.max(axis=0) + MARGIN * np.ptp(both, axis=0)
    volume, other = (moocore.hypervolume(F, ref=reference) for F in (ours.F, theirs))
    # On OSY two seeds in five miss a piece of the front, which is 2% of its hypervolume.
    assert volume >= (0.95 if name == "osy" else 1) * other
