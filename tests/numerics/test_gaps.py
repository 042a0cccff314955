import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnb_ray.numerics.gaps import area_added, front_of, gaps_to


def coarse(seed, count, objectives=2):
    """Points on a grid, so that many tie."""
    return np.random.default_rng(seed).integers(0, 9, (count, objectives)) / 8


@given(st.integers(0, 999), st.integers(0, 30), st.integers(1, 3))
def test_a_front_has_the_first_of_equal_points_in_order(seed, count, objectives):
    F = coarse(seed, count, objectives)
    beaten = [
        any((F[j] <= F[i]).all() and ((F[j] < F[i]).any() or j < i) for j in range(count))
        for i in range(count)
    ]
    expected = sorted((i for i in range(count) if not beaten[i]), key=lambda i: F[i, 0])
    assert front_of(F).tolist() == expected


@given(st.integers(0, 999), st.integers(1, 12))
def test_gaps_and_the_area_added_are_epsilon_and_hypervolume(seed, count):
    front, points = (F[front_of(F)] for F in (coarse(seed, count), coarse(seed + 1, count)))
    scale, both = np.array([1.0, 2.0]), np.concatenate([front, points])
    gaps = ((front - points[:, None]) / scale).max(axis=2).min(axis=1)
    assert gaps_to(front, points, scale) == pytest.approx(gaps)
    after, before = (moocore.hypervolume(F, ref=both.max(0) + 0.2 * scale) for F in (both, front))
    assert area_added(front, points, scale) == pytest.approx((after - before) / 2)


def test_a_point_far_beyond_the_front_counts_as_one_extent_beyond():
    front, scale = np.array([[0.0, 1.0], [1.0, 0.0]]), np.ones(2)
    assert area_added(front, np.full((1, 2), -1e9), scale) == pytest.approx(2.2**2 - 0.44)
