"""Problems whose difficulty lies in their discrete variables."""

import numpy as np
import pandas as pd

from bnb_ray import Binary, Catalogue, Integer, Real
from bnb_ray.analysis.true_fronts.envelope import Curve, arc
from tests.hard_problems.base import HardProblem, along, best, listed, numbered

ITEMS = 60
WEIGHTS = np.random.default_rng(1).integers(3, 31, ITEMS)
VALUES = np.random.default_rng(2).integers(5, 101, (2, ITEMS))
CAPACITY = int(WEIGHTS.sum()) // 2


def knapsack(v):
    """Two kinds of value, each counted by what is left behind."""
    taken = np.column_stack(listed(v, "take", ITEMS))
    f1, f2 = VALUES @ (1 - taken).T
    return {"f1": f1, "f2": f2, "weight": taken @ WEIGHTS}


def solve_knapsack():
    # Dynamic programming: most[w, a] is the most second value within weight w at first value a.
    total1, total2 = VALUES.sum(axis=1)
    most = np.full((CAPACITY + 1, total1 + 1), -total2 - 1, dtype=np.int16)
    most[:, 0] = 0
    gains = []
    for weight, value1, value2 in zip(WEIGHTS.tolist(), *VALUES.tolist(), strict=True):
        with_item, without = most[:-weight, :-value1] + value2, most[weight:, value1:]
        gain = np.zeros(most.shape, dtype=bool)
        gain[weight:, value1:] = with_item > without
        gains.append(np.packbits(gain, axis=1))
        np.maximum(without, with_item, out=without)
    reached = np.flatnonzero(most[-1] >= 0)
    front, kept = best(total1 - reached, total2 - most[-1, reached])
    room, value, taken = np.full(len(kept), CAPACITY), reached[kept], []
    for item in reversed(range(ITEMS)):
        take = gains[item][room, value // 8] >> (7 - value % 8) & 1
        room, value = room - take * WEIGHTS[item], value - take * VALUES[0, item]
        taken.append(take)
    return front, numbered("take", taken[::-1])


KNAPSACK = HardProblem(
    knapsack, numbered("take", [Binary()] * ITEMS), solve_knapsack, {"weight": (None, CAPACITY)}
)

LINKS = 50
ON_COSTS, OFF_COSTS = np.random.default_rng(3).integers(1, 21, (2, LINKS))
CHANGE_COSTS = np.random.default_rng(4).integers(0, 13, LINKS - 1)
TRIM_RADIUS = 9.0


def best_trims(on_cost, angle):
    return [0.6 * np.sin(on_cost / 70 + phase) + 0.2 * angle for phase in (0.4, 2.1, 4.4)]


def switches(v):
    """A chain in which unlike neighbours cost extra. The best reals move with the binaries."""
    on = np.column_stack(listed(v, "on", LINKS))
    on_cost = on @ ON_COSTS
    off_cost = (1 - on) @ OFF_COSTS + np.abs(np.diff(on, axis=1)) @ CHANGE_COSTS
    trims = zip(listed(v, "trim", 3), best_trims(on_cost, v["angle"]), strict=True)
    loss = 15 * sum((trim - wanted) ** 2 for trim, wanted in trims)
    return {
        "f1": on_cost - TRIM_RADIUS * np.cos(v["angle"]) + loss,
        "f2": off_cost - TRIM_RADIUS * np.sin(v["angle"]) + loss,
    }


def solve_switches():
    # Dynamic programming along the chain: the non-dominated beginnings for each last state.
    def pruned(chains):
        return [chains[i] for i in best([c[0] for c in chains], [c[1] for c in chains])[1]]

    chains = [(0, OFF_COSTS[0], (0,)), (ON_COSTS[0], 0, (1,))]
    for on, off, change in zip(ON_COSTS[1:], OFF_COSTS[1:], CHANGE_COSTS, strict=True):
        ending_off = [(a, b + off + change * s[-1], (*s, 0)) for a, b, s in chains]
        ending_on = [(a + on, b + change * (1 - s[-1]), (*s, 1)) for a, b, s in chains]
        chains = pruned(ending_off) + pruned(ending_on)
    on_cost, off_cost, states = map(np.array, zip(*pruned(chains), strict=True))
    front, f1, k = along([arc(a, b, TRIM_RADIUS) for a, b in zip(on_cost, off_cost, strict=True)])
    angle = np.arctan2(off_cost[k] - front[:, 1], on_cost[k] - f1)
    trims = numbered("trim", best_trims(on_cost[k], angle))
    return front, {**numbered("on", states[k].T), "angle": angle, **trims}


SWITCHES = HardProblem(
    switches,
    {
        **numbered("on", [Binary()] * LINKS),
        "angle": Real(-0.7, 2.6),
        **numbered("trim", [Real(-1.5, 2)] * 3),
    },
    solve_switches,
)


def best_second(n1):
    return 3100 + 1700 * np.sin(n1 / 900)


def best_third(n1, n2):
    return 0.37 * n2 - 0.81 * n1 + 211.3


def wide_integers(v):
    """A narrow, winding valley through three wide ranges."""
    n1, n2, n3 = listed(v, "n", 3)
    astray = ((n2 - best_second(n1)) / 400) ** 2 + ((n3 - best_third(n1, n2)) / 250) ** 2
    loss = np.log1p(astray) + (v["x"] - np.cos(n3 / 1000)) ** 2
    return {"f1": ((n1 - 730) / 2500) ** 2, "f2": np.hypot(1, (n1 - 3390) / 900) + loss}


def solve_wide_integers():
    # For given n1 and n2, rounding gives the best n3. The best n2 is within one of its rounded
    # ideal: any further, its own term exceeds what both terms cost at the rounded value.
    n1 = np.repeat(np.arange(1, 5001), 3)
    n2 = np.rint(best_second(n1)) + np.tile([-1, 0, 1], 5000)
    n3 = np.rint(best_third(n1, n2))
    designs = {**numbered("n", [n1, n2, n3]), "x": np.cos(n3 / 1000)}
    front, kept = best(*wide_integers(designs).values())
    return front, {name: values[kept] for name, values in designs.items()}


WIDE_INTEGERS = HardProblem(
    wide_integers,
    {"n1": Integer(1, 5000), "n2": Integer(0, 8000), "n3": Integer(-4000, 6000), "x": Real(-2, 3)},
    solve_wide_integers,
)


def plates(count=400):
    """Dearer plates tend to be stiffer. Two columns mean nothing, and the order is random."""
    rng = np.random.default_rng(5)
    grade = rng.uniform(0, 1, count)
    return pd.DataFrame(
        {
            "part": [f"P{number:03}" for number in rng.permutation(count)],
            "stock": rng.integers(0, 900, count),
            "price": 1 + 8 * grade + rng.uniform(0, 1.5, count),
            "rate": rng.uniform(0.5, 1.2, count),
            "compliance": 9 * np.exp(-1.8 * grade + rng.normal(0, 0.12, count)),
            "thickest": rng.uniform(1.3, 2.8, count),
            "grain": rng.uniform(-1, 1, count),
            "shelf": rng.integers(1, 40, count),
        }
    )


PLATES = plates()


def shuffled_catalogue(v):
    plate, thickness = v["plate"], v["thickness"]
    skew = 1 + (v["angle"] - plate["grain"]) ** 2
    return {
        "f1": plate["price"] + plate["rate"] * thickness,
        "f2": skew * plate["compliance"] / thickness,
        "excess": thickness / plate["thickest"],
    }


def solve_shuffled_catalogue():
    def curve(p):
        end = p.price + p.rate * p.thickest
        return Curve(p.price + p.rate, end, lambda f1: p.compliance * p.rate / (f1 - p.price))

    front, f1, k = along([curve(plate) for plate in PLATES.itertuples()])
    plate = {name: cells.to_numpy()[k] for name, cells in PLATES.items()}
    thickness = (f1 - plate["price"]) / plate["rate"]
    return front, {"plate": plate["part"], "thickness": thickness, "angle": plate["grain"]}


SHUFFLED_CATALOGUE = HardProblem(
    shuffled_catalogue,
    {"plate": Catalogue(PLATES, label="part"), "thickness": Real(1, 3), "angle": Real(-1.5, 1.5)},
    solve_shuffled_catalogue,
    {"excess": (None, 1)},
)
