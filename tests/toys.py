"""Small problems, and aids for running them."""

import numpy as np
import pandas as pd

from bnb_ray import Binary, Catalogue, Choice, Integer, Problem, Real, minimize

BOLTS = pd.DataFrame({"size": ["M8", "M6", "M12", "M10"], "area": [36.6, 20.1, 84.3, 58.0]})


def solve(problem, **settings):
    """In this process, in silence, and unless it is asked for, without the slow surrogate."""
    return minimize(problem, **{"workers": 0, "progress": False, "surrogate": False, **settings})


def unnumbered(result):
    """`evaluated` without `_id`, which depends on when designs were sent out and on any checks."""
    return result.evaluated.drop(columns="_id")


def beam_model(v):
    return {"mass": v["x"] + v["n"], "sag": (1 - v["x"]) ** 2 + 4 / v["n"] + (v["y"] - 0.3) ** 2}


def beam(model=beam_model, vectorized=True, **fields):
    """Its front is y = 0.3, with every n."""
    variables = {"x": Real(0, 1), "y": Real(-1, 1), "n": Integer(1, 5)}
    return Problem(model, variables, minimize=["mass", "sag"], vectorized=vectorized, **fields)


def joint_model(v):
    area = v["count"] * v["bolt"]["area"]
    return {
        "mass": area * (1 + 0.1 * v["washer"] + 0.05 * (v["finish"] == "zinc")),
        "capacity": v["load"] * (1 + 0.2 * v["washer"] + 0.1 * (v["finish"] == "zinc")),
        "stress": v["load"] / area,
    }


def joint(model=joint_model, vectorized=True):
    """Every kind of variable, a maximised objective and a constraint."""
    variables = {
        "load": Real(1e3, 9e4),
        "count": Integer(2, 12),
        "washer": Binary(),
        "finish": Choice(["zinc", "bare", "oiled"]),
        "bolt": Catalogue(BOLTS),
        "gauge": Real(2.5, 2.5),
        "rows": Integer(3, 3),
    }
    return Problem(
        model,
        variables,
        minimize=["mass"],
        maximize=["capacity"],
        constraints={"stress": (None, 200)},
        vectorized=vectorized,
        units={"mass": "g"},
    )


class Watched:
    """A vectorised model that keeps what it was given."""

    def __init__(self, model):
        self.model, self.calls = model, []

    def __call__(self, v):
        flat = {k: x["size"] if isinstance(x, dict) else x for k, x in v.items()}
        self.calls.append({name: np.array(values) for name, values in flat.items()})
        return self.model(v)

    @property
    def designs(self):
        return pd.concat(map(pd.DataFrame, self.calls), ignore_index=True)
