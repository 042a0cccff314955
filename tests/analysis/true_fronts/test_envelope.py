import numpy as np
import pytest

from bnb_ray.analysis.true_fronts.envelope import Curve, arc, envelope


def line(x0, y0, x1, y1):
    return Curve(x0, x1, lambda level: np.interp(level, [x0, x1], [y0, y1]))


def ends(curves):
    """Owner, first point and last point of each stretch of the envelope."""
    points, owners = envelope(curves, 10_000)
    assert (np.diff(points, axis=0) * [1, -1] > 0).all()
    runs = np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1)
    return np.array([[owners[run[0]], *points[run[0]], *points[run[-1]]] for run in runs])


def test_crossing_curves_are_cut_exactly_where_they_cross():
    found = ends([line(0, 3, 3, 0), line(0, 4, 2.5, -1)])
    assert found[0] == pytest.approx([0, 0, 3, 1, 2], abs=1e-11)
    assert found[1] == pytest.approx([1, 1, 2, 2.5, -1], abs=1e-3)


def test_ends_that_a_neighbour_dominates_are_left_out():
    found = ends([line(0, 5, 2, 3), line(1, 2, 2, 1), line(2.5, 1.5, 4, 0)])
    expected = [[0, 0, 5, 1, 4], [1, 1, 2, 2, 1], [2, 3, 1, 4, 0]]
    assert found == pytest.approx(np.array(expected), abs=1e-3)
    assert found[1].tolist() == expected[1]
    assert found[0, 3] < 1 - 1e-5
    assert found[2, 2] < 1 - 1e-5


def test_repeated_and_dominated_curves_own_nothing():
    curves = [line(3, 1, 4, 0), line(0, 1, 1, 0), line(0, 1, 1, 0), line(0, 2, 1, 1)]
    assert ends(curves).tolist() == [[1, 0, 1, 1, 0]]


def test_a_curve_may_be_one_point():
    assert ends([line(1, 2, 1, 2)]).tolist() == [[0, 1, 2, 1, 2]]
    assert ends([line(0, 3, 3, 0), line(1, 1, 1, 1)])[1].tolist() == [1, 1, 1, 1, 1]


@pytest.mark.parametrize("radius", [2, -2])
def test_an_arc_is_sampled_evenly_up_to_its_upright_end(radius):
    points, _ = envelope([arc(0.1, 0.7, radius)], 1000)
    assert np.linalg.norm(points - [0.1, 0.7], axis=1) == pytest.approx(2, rel=1e-14)
    assert np.linalg.norm(np.diff(points, axis=0), axis=1) == pytest.approx(np.pi / 1000, rel=2e-3)
