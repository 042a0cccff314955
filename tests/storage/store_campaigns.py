"""Stores unfinished campaigns: `python -m tests.storage.store_campaigns FOLDER`.

It uses the public interface alone, so that any release from 1.1.0 on can run it.
"""

import os
import sys
from pathlib import Path

import numpy as np

from bnb_ray import Choice, Optimizer, Problem, Real, minimize

KNOWN = [{"dose": 2.0, "heat": 90, "filler": None, "cost": 3.0, "life": 1.0, "rise": [1.0, 2.0]}]
SETTINGS = {"known": KNOWN, "evaluations": 60, "seed": 8}


def resin(v):
    share = v["share"] if v["filler"] == "silica" else 0
    cost = v["dose"] + v["heat"] / 90 + share
    life = np.log(v["dose"]) + 3 * share - ((v["heat"] - 120) / 60) ** 2
    return {"cost": cost, "life": life, "rise": np.array([0.5, 1]) * v["dose"]}


problem = Problem(
    resin,
    {
        "dose": Real(0.1, 30, log=True),
        "heat": Real(60, 180, step=2.5),
        "filler": Choice([None, "silica"]),
        "share": Real(0, 1, when={"filler": "silica"}),
    },
    minimize=["cost"],
    maximize=["life"],
    constraints={"rise": (None, 20)},
)


def measured(designs):
    return [{"_id": design["_id"], **resin(design)} for design in designs.to_dict("records")]


def main(folder):
    os.chdir(folder)
    # Without a surrogate a batch is one solve, which is here told in part.
    for name, surrogate in (("campaign", None), ("batches", False)):
        with Optimizer(problem, out=name, surrogate=surrogate, **SETTINGS) as optimizer:
            for _ in range(3):
                optimizer.tell(measured(optimizer.ask(8))[::-1])
            designs = optimizer.ask(9)
            optimizer.tell({"_id": designs["_id"][7], "cost": None, "life": 1, "rise": None})
            optimizer.tell(measured(designs[1:6:2]))
            optimizer.pending.to_csv(Path(name, "pending.csv"), index=False)
    stop = {"callback": lambda so_far: so_far.evaluations > 25, "workers": 0}
    minimize(problem, out="resin", **SETTINGS, **stop)
    for lock in Path().glob("*/.lock"):
        lock.unlink()


if __name__ == "__main__":
    main(*sys.argv[1:])
