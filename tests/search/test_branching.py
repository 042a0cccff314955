import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnb_ray.problems import get
from bnb_ray.search.tree.branching import assignments_at, divided
from tests.toys import joint, solve


def members(lower, upper):
    return list(itertools.product(*map(range, map(int, lower), (int(u) + 1 for u in upper))))


@st.composite
def boxes(draw):
    ranges = draw(
        st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 11)), min_size=1, max_size=3)
    )
    lower, widths = np.array(ranges, dtype=float).T
    variable = draw(st.integers(0, len(ranges) - 1))
    widths[variable] += 1
    return lower, lower + widths, variable


def assert_partition(lower, upper, lowers, uppers):
    parts = [members(*child) for child in zip(lowers, uppers, strict=True)]
    assert len(parts) >= 2
    assert all(parts)
    assert sorted(itertools.chain(*parts)) == members(lower, upper)


@given(boxes(), st.booleans())
def test_dividing_partitions_the_box(box, unordered):
    assert_partition(*box[:2], *divided(*box, unordered))


@given(boxes())
def test_counting_through_a_box_gives_each_assignment_once(box):
    expected = members(*box[:2])
    assert list(map(tuple, assignments_at(*box[:2], np.arange(len(expected))))) == expected


@pytest.mark.parametrize("algorithm", ["bnb", "paper"])
@pytest.mark.parametrize("problem", [joint(), get("mela")], ids=["joint", "mela"])
def test_the_children_in_a_runs_tree_partition_their_parents(problem, algorithm):
    nodes = solve(problem, algorithm=algorithm, evaluations=20_000).nodes
    lower, upper = nodes.filter(like="lower.").to_numpy(), nodes.filter(like="upper.").to_numpy()
    branched = nodes.index[nodes["fate"] == "branched"]
    assert len(branched) > 5
    for node in branched:
        children = nodes["parent"] == node
        assert_partition(lower[node], upper[node], lower[children], upper[children])
        assert (nodes["depth"][children] == nodes["depth"][node] + 1).all()
