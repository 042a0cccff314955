"""Stores runs in this checkout's format: `python -m tests.storage.store_runs FOLDER [NAME ...]`.

Run it once for each new format. The runs of a released format are never made again.
"""

import copy
import json
import multiprocessing
import os
import signal
import sys
import time
import zlib
from pathlib import Path

from bnb_ray import Integer, Problem, Real, load, minimize
from bnb_ray.storage.lock import LEASE, LOCK
from tests.storage.format_1.model import problem

PLAIN = {"archive_limit": 100, "surrogate": False}
# By name: the settings, and how the run is stopped at which of the model's calls.
RUNS = {
    "finished": ({"evaluations": 500, "record": True, "seed": 1}, None, 0),
    "bnb": ({"evaluations": 3000, "seed": 2, **PLAIN}, signal.SIGINT, 606),
    "paper": ({"evaluations": 1500, "seed": 3, "algorithm": "paper"}, signal.SIGINT, 613),
    "nsga2": ({"evaluations": 900, "seed": 4, "algorithm": "nsga2"}, "time_limit", 410),
    "killed": ({"evaluations": 4000, "seed": 5, **PLAIN}, signal.SIGKILL, 1500),
    "integers": ({"evaluations": 1000, "seed": 6}, signal.SIGTERM, 400),
    "surrogate": ({"evaluations": 200, "seed": 7}, signal.SIGKILL, 100),
}


def counted(name, calls, on_call=lambda: None):
    """The problem of the run `name`, which appends each design's checksum to `calls`."""
    chosen = copy.copy(problem)
    if name == "integers":
        reals = {"load": Real(9e3, 9e3), "gap": Real(0, 0), "count": Integer(2, 60)}
        goals = {"minimize": ["mass"], "maximize": ["capacity"], "name": problem.name}
        variables = {**problem.variables, **reals}
        chosen = Problem(problem.model, variables, constraints={"stress": (None, 200)}, **goals)

    def model(v):
        on_call()
        calls.append(zlib.crc32(repr(v).encode()))
        return problem.model(v)

    chosen.model = model
    return chosen


def run(name, calls):
    settings, stop, at = RUNS[name]

    def on_call():
        # Slow towards the end, so that the run stops in the middle of a batch.
        time.sleep(0.11 * (at - 60 < len(calls) <= at))
        if len(calls) == at and stop == "time_limit":
            time.sleep(20)
        elif len(calls) == at and stop:
            os.kill(os.getpid(), stop)

    # Tracebacks must not hold this machine's paths.
    model = counted(name, calls, on_call)
    for function in (model.model, problem.model):
        function.__code__ = function.__code__.replace(co_filename="model.py")
    limit = 20 if stop == "time_limit" else None
    minimize(model, out=name, workers=0, time_limit=limit, checkpoint_every=0.3, **settings)


def main(folder, *names):
    Path(folder).mkdir(exist_ok=True)
    os.chdir(folder)
    index = Path("runs.json")
    runs = json.loads(index.read_text()) if index.exists() else {}
    for name in names or RUNS:
        with multiprocessing.Manager() as manager:
            process = multiprocessing.Process(target=run, args=(name, calls := manager.list()))
            process.start()
            process.join()
            result, tables = load(name), ("front", "nodes", "history", "failures")
            runs[name] = {
                "settings": RUNS[name][0],
                "status": result.status,
                "evaluations": result.evaluations,
                "lengths": {table: len(getattr(result, table)) for table in tables},
                "three designs": result.spread(3).to_dict("records"),
                "paid": " ".join(map(str, calls[: result.evaluations])),
            }
        for file in (LOCK, LEASE, ".reserve"):
            Path(name, file).unlink(missing_ok=True)
    index.write_text(json.dumps(runs, indent=2) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
