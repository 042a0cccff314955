"""Without the names that Windows lacks. Ray is left out: its Linux build needs them itself."""

import pytest

from bnb_ray import load
from tests.processes import Program

# Libraries choose by the platform's name, so they are imported while the names are still there.
WITHOUT_POSIX = """
import os, signal, subprocess, sys, types, multiprocessing.connection
import hydra, joblib, moocore, numba, pandas, psutil, pyarrow.parquet, scipy.stats

# psutil has other means there.
psutil.signal = types.SimpleNamespace(**vars(signal))
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "pwd", "grp"]))
for name in "SIGUSR1 SIGUSR2 SIGHUP SIGKILL SIGCHLD SIGALRM pthread_sigmask setitimer".split():
    delattr(signal, name)
for name in "fork killpg setsid getpgid sched_getaffinity getuid geteuid O_DIRECTORY".split():
    delattr(os, name)
"""
PROGRAMS = {
    "minimize": """
import bnb_ray, bnb_ray.analysis
problem = bnb_ray.problems.get("brake")
for budget in (20, 40):
    bnb_ray.minimize(problem, workers=0, evaluations=budget, out="run", evaluation_timeout=60)
bnb_ray.analysis.write_report(bnb_ray.load("run").folder)
""",
    "command line": """
from bnb_ray.cli.command import main
job = ["problem=brake", "workers=0", "evaluations=40"]
sys.exit(main([*job, "out=run"]) or main(["-m", *job, "seed=1,2", "out=sweep"]))
""",
}


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.slow
def test_it_runs(name, tmp_path):
    with Program("-c", WITHOUT_POSIX + PROGRAMS[name], cwd=tmp_path) as program:
        code, _, err = program.finish()
    assert code == 0, err
    assert load(tmp_path / "run").evaluations == 40
