"""The CPUs, threads and GPUs of one evaluation. The GPUs are Ray's logical ones."""

import os
import time

import pytest

from bnb_ray import InputError, Problem, Real
from bnb_ray.execution.backends.ray.cluster.resources import evaluations_at_once, usable_cpus
from bnb_ray.execution.model.environment import THREAD_COUNTS
from bnb_ray.settings import Settings
from tests.toys import beam, solve


def thread_problem():
    def model(v):
        import numba
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        blas = [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]
        openmp = int(os.environ["OMP_NUM_THREADS"])
        return {"blas": min(blas), "numba": numba.config.NUMBA_NUM_THREADS, "openmp": openmp}

    return Problem(model, {"x": Real(0, 1)}, minimize=["blas", "numba", "openmp"])


@pytest.fixture(autouse=True)
def no_thread_counts(monkeypatch):
    if usable_cpus() < 2:
        pytest.skip("needs two CPUs")
    for name in THREAD_COUNTS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.slow
def test_each_library_gets_the_reserved_cpus(count):
    result = solve(thread_problem(), evaluations=2, cpus_per_evaluation=2, workers=count)
    assert result.F.tolist() == [[2, 2, 2]]


@pytest.mark.slow
def test_the_users_openmp_count_is_that_of_the_other_libraries_too(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert solve(thread_problem(), evaluations=2, workers=1).F.tolist() == [[2, 2, 2]]


@pytest.mark.parametrize(("share", "at_once"), [(1, 1), (0.5, 2)])
@pytest.mark.slow
def test_evaluations_that_overlap_have_gpus_of_their_own(share, at_once, monkeypatch):
    def model(v):
        began = time.time()
        time.sleep(1.5)
        return {"gpu": int(os.environ["CUDA_VISIBLE_DEVICES"]), "began": began, "end": time.time()}

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    problem = Problem(model, {"x": Real(0, 1)}, minimize=["gpu", "began", "end"])
    settings = {"gpus_per_evaluation": share, "workers": 5, "repeatable": False}
    rows = solve(problem, evaluations=12, **settings).evaluated
    assert set(rows["gpu"]) == {3, 5}
    sharing = [
        ((rows["gpu"] == row.gpu) & (rows["began"] <= row.began) & (row.began < rows["end"])).sum()
        for row in rows.itertuples()
    ]
    assert max(sharing) == at_once


@pytest.mark.parametrize("key", ["cpus_per_evaluation", "gpus_per_evaluation"])
@pytest.mark.slow
def test_more_than_any_node_has_is_refused(key, tmp_path):
    with pytest.raises(InputError, match=f"{key}=4096, but no node has more than"):
        solve(beam(), workers=1, out=tmp_path / "run", **{key: 4096})
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("cpus", "gpus", "expected"), [(None, 0, 32), (5, 0, 6), (1, 2, 1), (2, 0.3, 9), (16, 1, 2)]
)
def test_how_many_fit_on_a_node_of_32_cpus_and_3_gpus(cpus, gpus, expected):
    settings = Settings(cpus_per_evaluation=cpus, gpus_per_evaluation=gpus)
    assert evaluations_at_once(settings, 32, 3) == expected
