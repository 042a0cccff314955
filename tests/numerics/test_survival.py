import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from bnb_ray.numerics.nsga2.survival import rank_and_crowd, standing, survive

INF = np.inf


@st.composite
def tied_points(draw):
    """Few distinct values, so that ties and duplicates abound; sometimes a constant objective."""
    shape = (draw(st.integers(1, 60)), draw(st.integers(1, 5)))
    values = st.integers(0, draw(st.integers(0, 9))).map(float)
    F = draw(arrays(float, shape, elements=values, fill=st.nothing()))
    if draw(st.booleans()):
        F[:, draw(st.integers(0, shape[1] - 1))] = 7.0
    return F


@given(tied_points())
def test_ranks_are_pymoos(F):
    expected = NonDominatedSorting().do(F, return_rank=True)[1]
    assert rank_and_crowd(F)[0].tolist() == expected.tolist()


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_ranks_of_many_points_are_moocores(objectives):
    F = np.random.default_rng(objectives).integers(0, 40, (3000, objectives)).astype(float)
    expected = moocore.pareto_rank(F)
    assert rank_and_crowd(F)[0].tolist() == (expected - expected.min()).tolist()


@given(tied_points())
def test_each_point_but_the_first_of_its_kind_is_a_repeat_with_no_room(F):
    _, crowding, repeats = rank_and_crowd(F)
    first = np.unique(F, axis=0, return_index=True)[1]
    assert np.flatnonzero(~repeats).tolist() == sorted(first)
    assert not crowding[repeats].any()
    assert not np.isnan(crowding).any()


@given(st.integers(0, 10_000), st.integers(2, 4), st.booleans(), st.booleans())
def test_crowding_is_pymoos_on_each_front(seed, objectives, duplicated, constant):
    rng = np.random.default_rng(seed)
    F = rng.random((50, objectives))
    if constant:
        F = np.column_stack([F, np.ones(len(F))])
    ranks, crowding, _ = rank_and_crowd(np.vstack([F, F[: 20 * duplicated]]))
    for rank in set(ranks):
        front = np.flatnonzero(ranks[:50] == rank)
        expected = np.full(len(front), INF)
        if len(front) > 2:
            # pymoo averages over the objectives, and Deb sums.
            expected = calc_crowding_distance(F[front]) * F.shape[1]
        assert crowding[front] == pytest.approx(expected)


def test_no_points_have_no_ranks():
    assert [len(each) for each in rank_and_crowd(np.empty((0, 2)))] == [0, 0, 0]


def rows(*points):
    """Rows with one variable, which numbers them, two objectives and a violation."""
    return np.array([[number, *point] for number, point in enumerate(points)], dtype=float)


def test_feasible_comes_before_repeated_before_infeasible_before_void():
    ordered = rows((1, 1, 0), (5, 5, 0), (1, 1, 0), (0, 0, 1e-300), (0, 0, 2), (INF, INF, INF))
    assert (np.diff(standing(ordered, 1, 2)) > 0).all()


def survivors(parents, offspring):
    populations, stalled = parents[None].copy(), np.array([3])
    scores = np.empty((1, len(parents)))
    survive(populations, scores, offspring[None], np.array([0]), stalled, 1, 2)
    return sorted(map(tuple, populations[0, :, 1:].tolist())), stalled[0]


@pytest.mark.parametrize(
    ("parents", "offspring", "kept", "stalled"),
    [
        ([(0, 4, 0), (4, 0, 0)], [(1, 1, 0), (5, 5, 0)], [(0, 4, 0), (4, 0, 0)], 4),
        ([(0, 4, 0), (5, 5, 0)], [(4, 0, 0), (6, 6, 0)], [(0, 4, 0), (4, 0, 0)], 0),
        ([(0, 0, 0), (5, 5, 0)], [(0, 0, 0), (3, 3, 0)], [(0, 0, 0), (3, 3, 0)], 4),
        ([(0, 0, 2), (0, 0, 3)], [(9, 9, 1), (0, 0, 4)], [(0, 0, 2), (9, 9, 1)], 0),
        ([(0, 0, 2), (0, 0, 5)], [(9, 9, 3), (0, 0, 4)], [(0, 0, 2), (9, 9, 3)], 4),
        ([(0, 0, 2), (0, 0, 5)], [(9, 9, 0), (INF, INF, INF)], [(0, 0, 2), (9, 9, 0)], 0),
    ],
)
def test_survival_keeps_the_best_and_counts_stalls(parents, offspring, kept, stalled):
    assert survivors(rows(*parents), rows(*offspring)) == (kept, stalled)
