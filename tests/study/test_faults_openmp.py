"""This test needs every CPU of its Ray, so it shares none with those of `test_faults.py`.

After workers were killed, Ray 2.61 has been seen to keep a CPU leased to an idle worker for good.
"""

import ctypes.util
import os
import signal
import time

import pytest

from tests.toys import beam, beam_model, solve

pytestmark = pytest.mark.faults


@pytest.mark.parametrize("repeatable", [True, False], ids=["repeatable", "as_they_arrive"])
def test_a_model_that_uses_openmp_goes_on_after_a_lost_worker(repeatable, tmp_path):
    library = ctypes.util.find_library("gomp")
    if library is None:
        pytest.skip("needs GNU OpenMP")

    def model(v):
        threads = []
        body = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(threads.append)
        ctypes.CDLL(library).GOMP_parallel(body, None, 0, 0)
        assert len(threads) == 2
        calls = len(list(tmp_path.iterdir()))
        (tmp_path / str(calls)).touch()
        if calls in (8, 16):
            os.kill(os.getppid() if calls == 8 else os.getpid(), signal.SIGKILL)
            time.sleep(600)
        return beam_model(v)

    settings = {"workers": 1, "cpus_per_evaluation": 2, "repeatable": repeatable}
    result = solve(beam(model, vectorized=False), evaluations=30, **settings)
    assert (result.evaluations, result.run["failures"]) == (30, 0)
    assert len(list(tmp_path.iterdir())) >= 32
