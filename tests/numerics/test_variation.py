import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnb_ray.numerics.keys import keys_of, table_of
from bnb_ray.numerics.nsga2.variation import EXPLORING, PUBLISHED, breed
from bnb_ray.problem.encoding.space import ORDERED, REAL, SORTED, UNORDERED, Space

NO_MEMORY = np.empty(0, dtype=np.uint64)
MUTATION_ONLY = (0.0, 15.0, 1.0, 20.0, 0.0)
CROSSOVER_ONLY = (1.0, 15.0, 0.0, 20.0, 0.0)


def space_of(*variables):
    kinds, lower, upper = (np.array(each) for each in zip(*variables, strict=True))
    return Space(lower * 1.0, upper * 1.0, kinds, 1, np.empty(0), np.empty(0), 0.0)


def children(space, parents, operators, seed=0, known=NO_MEMORY):
    one = np.zeros(1, dtype=np.int64)
    box = (space.lower[None], space.upper[None], space.kinds)
    populations, scores = space.void(np.array(parents, float))[None], np.zeros((1, len(parents)))
    return breed(populations, scores, one, *box, np.array([seed], "u8"), one, operators, known)


@st.composite
def variables(draw):
    kind = draw(st.sampled_from([REAL, ORDERED, UNORDERED, SORTED]))
    lower = draw(st.integers(-1000, 1000)) if kind in (REAL, ORDERED) else 0
    return kind, lower, lower + draw(st.sampled_from([0, 1, 2, 7, 10**6]))


@given(
    st.lists(variables(), min_size=1, max_size=8),
    st.integers(2, 21),
    st.sampled_from([PUBLISHED, EXPLORING]),
    st.integers(0, 2**63),
)
def test_children_are_legal(kinds, size, operators, seed):
    space = space_of(*kinds)
    parents = space.sample(np.random.default_rng(seed), size, space.lower, space.upper)
    X, _ = children(space, parents, operators, seed)
    assert X.shape == parents.shape
    assert space.legal(parents).tobytes() == parents.tobytes()
    assert space.legal(X).tobytes() == X.tobytes()


def test_an_unordered_variable_mutates_to_every_other_value_alike():
    X, _ = children(space_of((UNORDERED, 0, 9)), [[4]] * 9000, MUTATION_ONLY)
    counts = np.bincount(X[:, 0].astype(int))
    assert counts[4] == 0
    assert np.delete(counts, 4) == pytest.approx(np.full(9, 1000), rel=0.12)


def test_crossover_never_invents_a_value_between_two_choices():
    space = space_of(*[(UNORDERED, 0, 9)] * 30)
    X, _ = children(space, [[0] * 30, [9] * 30] * 500, CROSSOVER_ONLY)
    mixed = X[(X == 0).any(axis=1) & (X == 9).any(axis=1) & (np.ptp(np.sort(X)[:, 2:-2], 1) > 0)]
    assert len(mixed) > 400
    assert set(mixed.ravel()) == {0, 9}


@pytest.mark.parametrize(("upper", "value"), [(1, 0), (1, 1), (3, 0), (3, 3), (50, 20)])
def test_a_mutated_integer_always_moves(upper, value):
    X, _ = children(space_of((ORDERED, 0, upper)), [[value]] * 1000, MUTATION_ONLY)
    assert (value != X).all()
    assert np.median(np.abs(X - value)) <= 2


def test_sbx_spreads_as_its_eta_says():
    space = space_of(*[(REAL, -100, 100)] * 40)
    X, _ = children(space, [[-1] * 40, [1] * 40] * 1000, CROSSOVER_ONLY)
    spread = np.abs(X[(np.abs(X) != 1).sum(axis=1) > 3])
    # The quartiles of the spread factor are 2^(-1/(eta+1)) and its inverse.
    quartiles = np.quantile(spread[spread != 1], [0.25, 0.75])
    assert quartiles == pytest.approx([2 ** (-1 / 16), 2 ** (1 / 16)], rel=0.003)


def test_polynomial_mutation_steps_as_its_eta_says():
    X, _ = children(space_of((REAL, -1, 1)), [[0]] * 20_000, MUTATION_ONLY)
    assert np.median(np.abs(X)) / 2 == pytest.approx(1 - 0.5 ** (1 / 21), rel=0.04)
    assert np.mean(X > 0) == pytest.approx(0.5, abs=0.02)


def test_known_designs_are_not_marked_new_and_no_new_one_comes_twice():
    space = space_of((ORDERED, 0, 4), (ORDERED, 0, 4))
    parents = np.array([[1.0, 1], [2, 3]] * 50)
    X, fresh = children(space, parents, EXPLORING, known=table_of(keys_of(parents), 200))
    new = list(map(tuple, X[fresh]))
    assert len(new) == len(set(new) - {(1, 1), (2, 3)}) > 15
