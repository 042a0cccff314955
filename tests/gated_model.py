"""A problem for tests that must catch a run half-way, without depending on any clock.

Each process that evaluates it leaves a file in `seen/`, named by its SLURM node and its id. While
the file `hold` exists, a process that has had a few calls crawls. Both are in the working folder.
"""

import os
import sys
import time
from pathlib import Path

from bnb_ray import Integer, Problem, Real

SOURCE = f"problem.source={__file__}:problem"
# Enough for a first checkpoint.
FREE_DESIGNS = 30


def model(v):
    # On `sys`, because a model that is shipped again starts with fresh globals.
    sys.gated_designs = getattr(sys, "gated_designs", 0) + 1
    if sys.gated_designs > FREE_DESIGNS:
        Path("seen").mkdir(exist_ok=True)
        Path("seen", f"{os.environ.get('SLURMD_NODENAME', 'here')}-{os.getpid()}").touch()
        if Path("hold").exists():
            time.sleep(0.25)
    return {"mass": v["x"] + v["n"], "sag": (1 - v["x"]) ** 2 + 4 / v["n"]}


def problem(label="", sizes=()):
    variables = {"x": Real(0, 1), "n": Integer(1, 6)}
    return Problem(model, variables=variables, minimize=["mass", "sag"])


def assert_front_of(result, unbroken):
    """Its front is that of the unbroken run; or if it need not be repeatable, as good."""
    from bnb_ray.analysis.metrics import epsilon

    assert result.run["finished"] and result.run["failures"] == 0
    assert result.evaluations == unbroken.evaluations
    if result.run["repeatable"]:
        assert result.front.equals(unbroken.front)
    else:
        assert epsilon(result.F, unbroken.F) < 0.02
