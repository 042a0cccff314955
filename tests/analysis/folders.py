"""Run folders with a chosen front, written from docs/results.md without the product's help."""

import json

import numpy as np
import pandas as pd

LINE = [[0, 4], [1, 3], [2, 2], [3, 1], [4, 0]]
ROOT = {"node": 0, "parent": -1, "depth": 0, "branch": "", "fate": "solved", "reason": ""}


def write_run(folder, front=LINE, *, names=None, maximised=(), nodes=None, real=False, **changes):
    points = np.array(front, dtype=float)
    names = names or [f"f{k + 1}" for k in range(points.shape[1])]
    definition = {
        "variables": [
            {
                "name": "n",
                "unit": None,
                "kind": "real" if real else "integer",
                "lower": 0,
                "upper": 9,
            }
        ],
        "objectives": [
            {"name": name, "unit": None, "sense": "max" if name in maximised else "min"}
            for name in names
        ],
        "constraints": [],
        "equality_tolerance": 1e-6,
    }
    record = {
        "format_version": 1,
        "problem": "demo",
        "builtin": False,
        "definition": json.dumps(definition),
        "model_hash": "abc",
        "algorithm": "bnb",
        "tuning": "auto",
        "seed": 0,
        "budget": None,
        "status": "converged",
        "message": "Nothing is left to try.",
        "finished": True,
        "evaluations": 1000,
        "failures": 0,
        "front_size": len(points),
        "seconds": 1.0,
        **changes,
        "constants": json.dumps(changes.get("constants", {})),
    }
    folder.mkdir(parents=True)
    spent = record["evaluations"]
    designs = pd.DataFrame(points, columns=names)
    designs.assign(n=np.arange(len(points)) * 3 // max(len(points), 1)).to_parquet(
        folder / "front.parquet"
    )
    sample = designs[:: 1 + len(points) // 500].assign(_evaluations=spent)
    sample.to_parquet(folder / "snapshots.parquet")
    tree = pd.DataFrame([ROOT | {"evaluations": spent}]) if nodes is None else nodes
    tree.to_parquet(folder / "nodes.parquet")
    history = {"evaluations": [spent], "front_size": [len(points)], "spent.root": [spent]}
    pd.DataFrame(history).to_parquet(folder / "history.parquet")
    pd.DataFrame([record]).to_parquet(folder / "run.parquet")
    return folder


def random_tree(size, seed=0):
    """Each node hangs from an earlier one; tips are pruned, solved or infeasible."""
    rng = np.random.default_rng(seed)
    parents = np.concatenate([[-1], np.arange(size - 1) // 4 - rng.integers(0, 2, size - 1)]).clip(
        0
    )
    parents[0] = -1
    depths = np.zeros(size, dtype=int)
    for node in range(1, size):
        depths[node] = depths[parents[node]] + 1
    fates = rng.choice(["pruned", "solved", "infeasible"], size, p=[0.7, 0.2, 0.1]).astype(object)
    fates[parents[1:]] = "branched"
    return pd.DataFrame(
        {
            "node": np.arange(size),
            "parent": parents,
            "depth": depths,
            "branch": [f"n = {node % 4}" for node in range(size)],
            "fate": fates,
            "reason": [f"why {fate}" for fate in fates],
            "evaluations": 10,
        }
    )
