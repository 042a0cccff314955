import numpy as np
import pytest

from bnb_ray.analysis.metrics.nearest import nearest

MEASURES = {
    "euclidean": lambda gaps: np.linalg.norm(gaps, axis=-1),
    "excess": lambda gaps: np.linalg.norm(gaps.clip(0), axis=-1),
    "shift": lambda gaps: gaps.max(axis=-1),
}


def staircase(rng, count):
    """Shuffled, and on a grid, so with ties and duplicates."""
    steps = rng.integers(0, 3, (count, 2)) ** 3
    return rng.permutation(np.cumsum(steps, axis=0) * [1.0, -1.0])


def check(queries, points, measure):
    distances, rows = nearest(queries, points, measure)
    table = MEASURES[measure](points - queries[:, None])
    np.testing.assert_allclose(distances, table.min(axis=1))
    np.testing.assert_allclose(distances, table[np.arange(len(queries)), rows])


@pytest.mark.parametrize("measure", MEASURES)
def test_staircases_of_every_size(measure):
    rng = np.random.default_rng(0)
    for queries in range(1, 35):
        for points in (1, 2, 7, 40):
            check(staircase(rng, queries), staircase(rng, points), measure)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("queries", "points", "objectives"),
    [(30, 40, 3), (1000, 1025, 2), (300, 3400, 4), (200_001, 5, 1)],
)
def test_clouds_with_ties(measure, queries, points, objectives):
    rng = np.random.default_rng(1)
    check(*(rng.integers(0, 30, (count, objectives)) / 2 for count in (queries, points)), measure)
