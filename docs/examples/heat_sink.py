"""A heat sink and its fan, rated by an external program."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from bnb_ray import Catalogue, Choice, Integer, Problem, Real

SIMULATOR = [sys.executable, Path(__file__).resolve().with_name("finsim.py")]


def simulate(v):
    # A folder per design, because workers run side by side.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.json").write_text(json.dumps(v))
        command = [*SIMULATOR, "in.json", "out.json"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return json.loads(Path(folder, "out.json").read_text())


problem = Problem(
    simulate,
    variables={
        "fins": Integer(8, 50),
        "fin_mm": Real(0.3, 1.5),
        "height_mm": Real(10, 60),
        "base_mm": Real(1.5, 10),
        "metal": Choice(["aluminium", "copper"]),
        "fan": Catalogue("fans.csv"),
    },
    minimize=["mass", "resistance"],
    constraints={"flow_share": (0.4, None), "resistance": (None, 1.0)},  # a choked fan stalls
    units={"mass": "kg", "resistance": "K/W"},
    name="heat_sink",
)
