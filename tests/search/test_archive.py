import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnb_ray.problem.encoding.space import ORDERED, REAL, Space
from bnb_ray.search.facts.archive import Archive


def archive_of(objectives, limit=10_000, kind=ORDERED):
    box = (np.zeros(1), np.full(1, 1e6), np.array([kind]))
    return Archive(Space(*box, objectives, np.empty(0), np.empty(0), 0.0), limit)


def rows(F, X=None, violation=0.0):
    F = np.array(F, dtype=float)
    X = np.arange(len(F)) if X is None else X
    return np.column_stack([X, F, np.broadcast_to(violation, len(F))])


def points(archive):
    return archive.snapshot()[0][:, 1:-1]


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(1, 12), st.booleans())
def test_it_holds_what_moocore_keeps_of_all_it_was_offered(seed, objectives, values, constant):
    rng = np.random.default_rng(seed)
    F = rng.integers(-values, values, (120, objectives)) * 10.0 ** rng.integers(-9, 9, objectives)
    F[:, -1] *= not constant
    offered = rows(F, violation=rng.random(120) * (rng.random(120) < 0.2))
    archive = archive_of(objectives)
    for batch in np.split(offered, np.sort(rng.integers(0, 120, 5))):
        summary = archive.merge(batch)
    good = F[offered[:, -1] == 0]
    best = good[moocore.is_nondominated(np.column_stack([good, good]))]
    assert sorted(points(archive).tolist()) == sorted(best.tolist())
    assert (np.diff(points(archive)[:, 0]) >= 0).all()
    assert summary.size == len(best)
    assert summary.ideal == pytest.approx(best.min(axis=0))

    beaten = [((best <= f).all(axis=1) & (best < f).any(axis=1)).any() for f in F]
    assert archive.dominates(F).tolist() == beaten
    epsilons = (
        [moocore.epsilon_additive(best / summary.scale, [f / summary.scale]) for f in F[:9]]
        if objectives > 1
        else (best[0] - F[:9, 0]) / summary.scale
    )
    assert archive.gaps(F[:9]) == pytest.approx(epsilons, abs=1e-9)


@given(st.integers(0, 10_000))
def test_the_gain_is_the_hypervolume_added(seed):
    rng = np.random.default_rng(seed)
    old = np.vstack([[0, 1], [1, 0], rng.uniform(0.2, 1, (20, 2))])
    new = rng.uniform(0.1, 1, (10, 2))
    archive = archive_of(2)
    archive.merge(rows(old))
    before, after = (moocore.hypervolume(F, ref=[2, 2]) for F in (old, np.vstack([old, new])))
    assert archive.merge(rows(new)).gain == pytest.approx(after - before, abs=1e-9)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("beyond", [[], [[3, -1], [3.01, -2]]], ids=["of_the_front", "of_a_piece"])
def test_near_repeats_never_wear_an_end_away(beyond, mirrored):
    def offer(F, X):
        archive.merge(rows(np.array(F)[:, :: -1 if mirrored else 1], X))

    archive = archive_of(2, kind=REAL)
    offer([[0, 1], [0.9, 0.1], [1, 0], *beyond], [0, 4e5, 5e5, 8e5, 9e5][: 3 + len(beyond)])
    before = points(archive).tolist()
    # Each has a smaller sum than the end, and so looks the better of the two.
    for step in range(1, 4):
        offer([[1 - 4e-7 * step, 1e-8 * step]], [5e5 - step])
    # Only the end itself dominates this twin.
    offer([[1.5, 0]], [6e5])
    assert all(point in points(archive).tolist() for point in before)
    assert 1.5 not in points(archive)


def test_the_best_point_in_each_of_three_objectives_outlasts_its_near_repeats():
    archive = archive_of(3, kind=REAL)
    archive.merge(rows([[0, 1, 1], [1, 0, 1], [0.5, 0.5, 0]], X=[0, 1e6, 5e5]))
    archive.merge(rows([[0.5 - 4e-7, 0.5, 1e-8]], X=[5e5 + 1]))
    assert points(archive).tolist() == [[0, 1, 1], [0.5, 0.5, 0], [1, 0, 1]]


def test_of_equal_points_the_first_stays():
    archive = archive_of(2)
    archive.merge(rows([[1, 2], [1, 2]], X=[7, 8]))
    archive.merge(rows([[1, 2]], X=[9]))
    assert archive.snapshot()[0][:, 0].tolist() == [7]


def test_rounding_error_does_not_save_a_dominated_point():
    archive = archive_of(2)
    archive.merge(rows([[0.1 + 0.2, 1], [0.3, 5], [2, 0]]))
    assert points(archive)[:, 1].tolist() == [1, 0]


def test_tiny_but_real_differences_are_kept():
    archive = archive_of(2)
    archive.merge(rows([[2.7e-12, 49], [2.3e-11, 48], [0.73, 12]]))
    assert len(points(archive)) == 3


def test_a_finite_difference_beside_an_end_is_merged_into_it():
    archive = archive_of(2, kind=REAL)
    archive.merge(rows([[1e-8, 1 - 2e-8], [0, 1], [1, 0]], X=[1e-3, 0, 1e6]))
    assert points(archive).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("limit", [2, 3, 10, 200])
def test_past_its_limit_it_thins_evenly_and_keeps_the_ends(limit):
    along = np.concatenate([[0, 1], np.random.default_rng(0).random(5000) ** 3])
    archive = archive_of(2, limit)
    for batch in np.array_split(rows(np.column_stack([along, 1 - along])), 7):
        assert archive.merge(batch).size <= limit
    kept = points(archive)[:, 0]
    assert (kept[0], kept[-1]) == (0, 1)
    assert len(kept) >= 0.6 * limit
    assert np.diff(kept).max() <= 3 / len(kept)


def test_it_thins_three_objectives_too():
    F = np.vstack([np.eye(3), np.random.default_rng(0).dirichlet([3, 1, 1], 4000)])
    archive = archive_of(3, 300)
    archive.merge(rows(F))
    kept = points(archive)
    assert 260 <= len(kept) <= 300
    assert kept.min(axis=0).tolist() == [0, 0, 0]
    assert moocore.epsilon_additive(kept, F) < 0.05


def test_it_finds_the_members_in_a_box():
    archive = archive_of(2)
    archive.merge(rows([[k, -k] for k in range(10)]))
    inside, none = archive.within(np.array([[3.0], [20]]), np.array([[5.0], [30]]), 9)
    assert (inside[:, 0].tolist(), len(none)) == ([3, 4, 5], 0)


def test_a_restored_archive_goes_on_as_the_original_does():
    rng = np.random.default_rng(1)
    along = rng.random((2, 400))
    first, second = (rows(np.column_stack([t, (1 - t) ** 2])) for t in along)
    original, copy = archive_of(2, 100), archive_of(2, 100)
    original.merge(first)
    copy.restore(*original.snapshot())
    assert original.merge(second).gain == copy.merge(second).gain
    assert points(original).tolist() == points(copy).tolist()
