"""Splitting and filling a segment, on a front that is a parabola."""

import numpy as np
import pytest

from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.strategies.continuation import halving, segments
from bnb_ray.search.strategies.continuation.filling import _halving_sequence, _halvings
from tests.toys import beam

EVALUATE, SCALE = Evaluator(beam()), np.ones(2)
SPACE = EVALUATE.space
LAYOUT = (SPACE.variables, SPACE.width, SPACE.reals)
KIND = segments.no_segments(SPACE)


def whole():
    ends = EVALUATE(np.array([[0, 0.3, 1], [1, 0.3, 1]])).rows
    return halving.between(ends, SPACE.variables, segments.flat(KIND).shape[1], SCALE)[0]


def test_the_halves_of_a_corrected_segment_predict_the_parabola():
    segment = whole()
    knot = EVALUATE(halving.middle(segment, *LAYOUT, SPACE.lower, SPACE.upper, False)).rows[0]
    assert halving.place_of(segment, SPACE.variables, knot, SCALE) == pytest.approx(0.625)
    halving.correct(segment, *LAYOUT, knot, np.array([0.4, 0.8]), np.arange(1.0, 5.0), 1e-3)
    halves = halving.halves(segment, *LAYOUT, knot, SCALE, True).reshape(-1).view(KIND.dtype)
    assert halves["error"].tolist() == [1e-3] * 2
    assert halves["hessian"].tolist() == [[1, 2, 3, 4]] * 2
    # The second real is the same at both ends, and stays so.
    assert halves["shift"].tolist() == [[0.1, 0]] * 2
    mass, sag = segments.outline(SPACE, halves, np.zeros(2)).T
    assert sag == pytest.approx((2 - mass) ** 2 + 4)


@pytest.mark.parametrize(("member", "hopeful"), [([1.0, 4.0], False), ([1.5, 4.0], True)])
def test_only_a_segment_with_hopes_is_worth_splitting(member, hopeful):
    front, flat = np.array([member]), whole()[None]
    assert halving.worth_splitting(flat, *LAYOUT, front, SCALE, (0.0, 0.0, 0.0))[0] == hopeful
    assert not halving.worth_splitting(flat, *LAYOUT, front, SCALE, (1.0, 1.0, 0.0))[0]


def test_filling_halves_the_widest_gaps_down_to_the_finest_spacing():
    lengths, filled, finest = np.array([1.0, 0.5]), np.array([2, 0]), np.array([0.2, 0.3])
    which, orders, gaps = _halvings(lengths, filled, finest, 99)
    assert (which.tolist(), orders.tolist()) == ([0, 0, 0, 0, 0, 1], [3, 4, 5, 6, 7, 1])
    assert gaps.tolist() == [0.5, 0.25, 0.25, 0.25, 0.25, 0.5]
    assert _halvings(lengths, filled, finest, 1)[1].tolist() == [3, 1]
    assert (8 * _halving_sequence(np.arange(1, 8))).tolist() == [4, 2, 6, 1, 5, 3, 7]
