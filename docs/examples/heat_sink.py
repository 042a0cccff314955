"""A model that runs an external program."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from bnb_ray import Integer, Problem, Real

SIMULATOR = [sys.executable, Path(__file__).resolve().with_name("finsim.py")]


def heat_sink(v):
    # A folder per design, because workers run side by side.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.json").write_text(json.dumps(v))
        command = [*SIMULATOR, "in.json", "out.json"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return json.loads(Path(folder, "out.json").read_text())


problem = Problem(
    heat_sink,
    variables={"fins": Integer(5, 40), "thickness_mm": Real(0.5, 3)},
    minimize=["resistance", "mass"],
    units={"resistance": "K/W", "mass": "kg"},
)
