"""Kinds of problem on which a plain evolutionary algorithm is hard to beat."""

import numpy as np
import pytest
from pymoo.problems import get_problem

from bnb_ray.analysis.metrics import epsilon
from tests.hard_problems import HARD
from tests.toys import solve


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", ["mw1", "mw5"])
def test_it_crosses_infeasible_regions_to_a_feasible_design(name):
    assert len(solve(get_problem(name), evaluations=10_000, seed=1).front)


def test_it_leaves_most_local_fronts_behind():
    F = solve(get_problem("zdt4"), evaluations=20_000, seed=1).F
    # The true front's height is 1, and there are local ones up to about 150.
    assert np.median(F[:, 1] + np.sqrt(F[:, 0])) < 1.3


def test_it_leaps_the_breaks_of_a_front():
    hard = HARD["no_integers"]
    fronts = (solve(hard.problem(), evaluations=10_000, seed=seed).F for seed in range(3))
    # One seed in 24 misses a piece, which costs 0.2 or more. Without evolution it is about 0.5.
    assert any(epsilon(F, hard.front()) < 0.03 for F in fronts)


@pytest.mark.slow
def test_the_designs_shown_of_six_objectives_are_near_the_front():
    result = solve(get_problem("dtlz2", n_var=15, n_obj=6), evaluations=10_000)
    assert np.linalg.norm(result.F[result.spread(12).index], axis=1).max() < 1.05
