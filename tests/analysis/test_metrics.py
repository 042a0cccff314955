import math

import moocore
import numpy as np
import pytest

from bnb_ray import InputError
from bnb_ray.analysis import metrics
from bnb_ray.analysis.metrics.nearest import FEW_PAIRS
from bnb_ray.analysis.published import published_table

TRUE = np.array([[0, 8], [3, 4], [6, 0]], dtype=float)
ALL = ("purity", "gd", "igd", "spread", "relative_spread", "epsilon", "igd_plus", "hypervolume")


def sphere(count, objectives, seed):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_a_case_worked_out_on_paper():
    front = [[0, 8], [4, 4], [6, 2]]
    assert metrics.onvg(front) == 3
    assert metrics.purity(front, TRUE) == pytest.approx(1 / 3)
    assert metrics.gd(front, TRUE) == pytest.approx(math.sqrt(0 + 1 + 4) / 3)
    assert metrics.igd(front[:2], TRUE) == pytest.approx(math.sqrt(0 + 1 + 20) / 3)
    # The steps are 4 and 2 times sqrt(2), and one end is 2 short.
    delta = (2 + 2 * math.sqrt(2)) / (2 + 6 * math.sqrt(2))
    assert metrics.spread(front, TRUE) == pytest.approx(delta)
    assert metrics.relative_spread(front, TRUE) == pytest.approx(delta)
    # Scaled, the front is (0, 1), (2/3, 1/2), (1, 1/4).
    assert metrics.epsilon(front, TRUE) == pytest.approx(1 / 4)
    assert metrics.igd_plus(front, TRUE) == pytest.approx((0 + 1 / 6 + 1 / 4) / 3)
    assert metrics.hypervolume(front, TRUE) == pytest.approx(2 / 3 * 0.1 + 0.6 / 3 + 0.1 * 0.85)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_neither_overflow_nor_vanish(unit):
    front = np.array([[0, 8], [4, 4], [6, 2]])
    for name in ALL:
        measure, scale = getattr(metrics, name), unit if name in ("gd", "igd") else 1
        assert measure(front * unit, TRUE * unit) / scale == pytest.approx(measure(front, TRUE))


def test_relative_spread_subtracts_the_reference_s_own():
    uneven = [[0, 4], [1, 3], [4, 0]]
    assert metrics.spread(uneven, uneven) == pytest.approx(0.5)
    assert metrics.relative_spread(uneven, uneven) == 0
    assert metrics.relative_spread([[0, 4], [2, 2], [4, 0]], uneven) == pytest.approx(0.5)


def test_spread_of_three_objectives_uses_nearest_neighbours():
    corners = 1 - np.eye(3)
    assert metrics.spread(corners, corners) == pytest.approx(0)
    # The distances are then 1/2, 1/2 and 3/4 squared, and 1/2 again.
    crowded = np.vstack([corners, corners[:2].mean(axis=0)])
    gaps = np.sqrt([0.5, 0.5, 1.5, 0.5])
    expected = np.abs(gaps - gaps.mean()).sum() / gaps.sum()
    assert metrics.spread(crowded, corners) == pytest.approx(expected)


def broken_line():
    """x + y = 4 without 1 < x < 3, sampled more finely towards the left."""
    x = np.concatenate([np.linspace(0, 1, 300), np.linspace(3, 4, 50)])
    return np.column_stack([x, 4 - x])


@pytest.mark.parametrize(
    ("point", "distance"),
    [
        ([3.51, 0.49], 0),
        ([3.51005, 0.49005], 0),
        ([3.511, 0.491], 0.001 * math.sqrt(2)),
        ([2, 2], math.sqrt(2)),
    ],
    ids=["between samples", "within the step", "beyond the step", "in the break"],
)
def test_gd_to_a_continuous_front_is_to_the_curve(point, distance):
    assert metrics.gd([point], broken_line(), continuous=True) == pytest.approx(distance)


def test_a_continuous_front_s_own_spread_is_twice_the_share_of_its_breaks():
    assert metrics.reference_spread(broken_line(), continuous=True) == pytest.approx(1, abs=1e-4)
    assert metrics.reference_spread(broken_line()[:300], continuous=True) < 1e-6


@pytest.mark.parametrize("extra", [0, 1], ids=["two objectives", "three"])
@pytest.mark.parametrize(
    ("point", "true", "survives"),
    [
        ([3 * (1 + 1e-13), 4], TRUE, True),
        ([3 + 1e-7, 4], TRUE, False),
        ([1e-15, 8], TRUE, True),
        ([2.3e-11, 49], [[2.7e-12, 49], [0.73, 12]], False),
        ([2.7e-12 * (1 + 1e-10), 49], [[2.7e-12, 49], [0.73, 12]], True),
        ([1e9 + 1e-6, 1], [[1e9, 1], [1e9 + 1, 0]], True),
        ([1e9 + 0.1, 1], [[1e9, 1], [1e9 + 1, 0]], False),
        ([3, 4], [[3, 4]], True),
    ],
)
def test_purity_ignores_rounding_error_only(point, true, survives, extra):
    front, true = (np.pad(rows, [(0, 0), (0, extra)]) for rows in ([point], true))
    assert metrics.purity(front, true) == survives


def test_purity_loses_points_that_the_front_itself_dominates():
    assert metrics.purity([[1, 5], [2, 6], [1, 5], [5, 1]], TRUE) == 0.75


def test_empty_fronts_and_references():
    for empty in ([], np.empty((0, 2))):
        assert metrics.onvg(empty) == 0
        assert [getattr(metrics, name)(empty, TRUE) for name in ALL] == [0, *[math.inf] * 6, 0]
        assert metrics.purity(TRUE, empty) == 1
        assert all(math.isnan(getattr(metrics, name)(TRUE, empty)) for name in ALL[1:])
        assert metrics.purity(empty, empty) == 0


def test_one_point_fronts():
    point = [[3, 4]]
    expected = [1, 0, math.sqrt(50) / 3, 1, 1, 0.5, 1 / 3, 0.36]
    assert [getattr(metrics, name)(point, TRUE) for name in ALL] == pytest.approx(expected)
    itself = [getattr(metrics, name)(point, point) for name in ALL]
    assert itself == pytest.approx([1, 0, 0, 0, 0, 0, 0, 1.21])
    assert metrics.gd([[6, 8]], point, continuous=True) == 5


def test_with_one_objective_epsilon_is_the_relative_gap():
    values = [getattr(metrics, name)([[22]], [[20]]) for name in ALL]
    assert values == pytest.approx([0, 2, 2, 1, 1, 0.1, 0.1, 1.0])


@pytest.mark.parametrize("objectives", [2, 3, 6])
@pytest.mark.parametrize("radius", [0.9, 1.0005, 1.3])
def test_the_fast_paths_agree_with_moocore(objectives, radius):
    true, front = sphere(1500, objectives, 1), radius * sphere(1100, objectives, 2)
    front = np.vstack([front, front[:50], front[:50] + 0.1])
    assert len(true) * 1100 > FEW_PAIRS
    scaled = [(points - true.min(axis=0)) / np.ptp(true, axis=0) for points in (front, true)]
    units = 10.0 ** np.arange(objectives)
    front, true = front * units, true * units
    assert metrics.epsilon(front, true) == pytest.approx(moocore.epsilon_additive(*scaled))
    assert metrics.igd_plus(front, true) == pytest.approx(moocore.igd_plus(*scaled))
    kept = moocore.is_nondominated(np.vstack([front, true]), keep_weakly=True)
    assert metrics.purity(front, true) == pytest.approx(kept[: len(front)].mean())


def test_the_estimated_hypervolume_is_near_the_exact_one():
    points = sphere(40, 7, 3)
    exact = moocore.hypervolume((points - points.min(axis=0)) / np.ptp(points, axis=0), ref=1.1)
    assert metrics.hypervolume(points, points) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("front", "message"),
    [
        ([[1, math.nan]], "front holds NaN or infinity"),
        ([1, 2], r"front has shape \(2,\)"),
        ([[1, 2, 3]], "front has 3 objectives and reference 2"),
        ([["a", "b"]], "front is not an array of numbers"),
    ],
)
def test_bad_arrays_are_refused(front, message):
    with pytest.raises(InputError, match=message):
        metrics.epsilon(front, TRUE)


def ratio(ours, base):
    keys = ("distance", "relative_spread", "evaluations")
    given = dict(zip([*keys, *(f"base_{key}" for key in keys)], [*ours, *base], strict=True))
    return metrics.investment_ratio(**given)


@pytest.mark.parametrize(
    ("ours", "base", "expected"),
    [
        ((1, 1, 30), (4, 9, 10), 2),
        ((4, 9, 30), (1, 1, 10), -18),
        ((0, 5, 30), (1, 1, 10), math.inf),
        ((0, 5, 30), (1, 0, 10), math.inf),
        ((0, 1, 5), (0, 4, 10), 4),
        ((0, 0, 10), (0, 0, 10), 1),
        ((1, 1, 10), (0, 1, 10), -math.inf),
        ((math.inf, math.inf, 10), (1, 1, 10), -math.inf),
        ((math.nan, 1, 10), (1, 1, 10), math.nan),
    ],
)
def test_investment_ratio(ours, base, expected):
    assert ratio(ours, base) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("problem", "factor"),
    [("brake", 1), ("mela", 1), ("truss", 1), ("tong", 1), ("coupling", 1), ("bearing", 10)],
)
def test_investment_ratio_reproduces_the_paper_s_column(problem, factor):
    rows = published_table().query("problem == @problem")
    base, *others = rows[["distance", "relative_spread", "evaluations"]].to_numpy()
    # The paper prints its inputs to two digits. For bearing it prints a tenth of what they give.
    printed = factor * rows["investment_ratio"].to_numpy()[1:]
    assert [ratio(row, base) for row in others] == pytest.approx(printed, rel=0.03)


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([7, 1, 2, 3, 4], [7, 1, 2, 3, 4]),
        ([7.1, 1, 2, 3, 4], [1, 2, 3, 4]),
        ([-50, 2, 3, 4, 5, math.nan], [2, 3, 4, 5]),
        ([0, 0, 0, 0, 1e-9], [0, 0, 0, 0]),
        ([1, 2, 3, 4, math.inf], [1, 2, 3, 4]),
        ([1, 2, math.inf, math.inf], [1, 2, math.inf, math.inf]),
        ([5], [5]),
        ([], []),
    ],
)
def test_outliers(values, kept):
    assert metrics.without_outliers(values).tolist() == kept
