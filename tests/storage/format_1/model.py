"""The problem of the runs stored here."""

from bnb_ray import Binary, Catalogue, Choice, Integer, Problem, Real

BOLTS = {"size": ["M8", "M6", "M10"], "area": [36.6, 20.1, 58.0]}


def joint(v):
    if v["count"] == 5 and v["washer"]:
        raise ValueError("no room for washers")
    area = v["count"] * v["bolt"]["area"]
    return {
        "mass": area * (1 + 0.1 * v["washer"]) + 1e-7 * v["load"] ** 2 + 20 * (v["gap"] - 0.3) ** 2,
        "capacity": v["load"] * (1 + 0.2 * v["washer"] + 0.1 * (v["finish"] == "zinc")),
        "stress": v["load"] / area,
    }


problem = Problem(
    joint,
    {
        "load": Real(1e3, 6e4),
        "gap": Real(0, 1),
        "count": Integer(2, 6),
        "washer": Binary(),
        "finish": Choice(["zinc", None]),
        "bolt": Catalogue(BOLTS),
    },
    minimize=["mass"],
    maximize=["capacity"],
    constraints={"stress": (None, 200)},
    units={"mass": "g"},
)
