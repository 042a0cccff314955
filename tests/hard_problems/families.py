"""A choice between families whose best settings lie far apart.

What is learnt in one family misleads in the others, and the family that looks worst on random
designs, because it punishes a wrong setting most, owns part of the front.
"""

import numpy as np

from bnb_ray import Choice, Integer, Real
from bnb_ray.analysis.true_fronts.envelope import Curve
from tests.hard_problems.base import HardProblem, along, listed, numbered, ripples


def positions(chosen, names):
    return (chosen[:, None] == names).argmax(axis=1)


DRIVES = np.array(["belt", "chain", "harmonic", "spur", "worm"])
# By drive: where its curve starts, its floor, and how hard it punishes. The worm owns nothing.
DRIVE_STARTS = np.array([0.0, 0.5, 0.9, 1.7, 0.6])
DRIVE_FLOORS = np.array([1.6, 1.25, 0.45, 0.2, 1.4])
DRIVE_PENALTIES = np.array([0.5, 0.8, 9.0, 1.2, 0.2])
DRIVE_SETTINGS = np.array(
    [
        [7, 31, 12, 25, 9, 33],
        [14, 22, 5, 34, 18, 27],
        [35, 4, 33, 6, 36, 8],
        [11, 36, 21, 29, 3, 19],
        [19, 24, 16, 22, 15, 26],
    ]
)


def integer_families(v):
    drive, t = positions(v["family"], DRIVES), v["t"]
    errors = [
        n - wanted for n, wanted in zip(listed(v, "n", 6), DRIVE_SETTINGS[drive].T, strict=True)
    ]
    coupled = sum((a + 0.5 * b) ** 2 for a, b in zip(errors, errors[1:] + errors[:1], strict=True))
    loss = DRIVE_PENALTIES[drive] * np.log1p(coupled / 150)
    return {
        "f1": DRIVE_STARTS[drive] + t + 0.5 * loss,
        "f2": DRIVE_FLOORS[drive] + (1 - t) ** 2 + loss,
    }


def solve_integer_families():
    def curve(start, floor):
        return Curve(start, start + 1, lambda f1: floor + (1 + start - f1) ** 2)

    front, f1, k = along(list(map(curve, DRIVE_STARTS, DRIVE_FLOORS)))
    settings = numbered("n", DRIVE_SETTINGS[k].T)
    return front, {"family": DRIVES[k], **settings, "t": f1 - DRIVE_STARTS[k]}


INTEGER_FAMILIES = HardProblem(
    integer_families,
    {"family": Choice(DRIVES), **numbered("n", [Integer(0, 40)] * 6), "t": Real(0, 1.3)},
    solve_integer_families,
)

PROCESSES = np.array(["cast", "forged", "printed", "welded"])
# By process, as for the drives, and how far apart its wells are. Welding owns nothing.
PROCESS_STARTS = np.array([0.0, 1.3, 0.6, 0.4])
PROCESS_FLOORS = np.array([1.3, 0.3, 0.55, 1.35])
PROCESS_PENALTIES = np.array([0.08, 0.12, 0.7, 0.04])
PROCESS_PERIODS = np.array([1.7, 1.3, 1.1, 2.0])
PROCESS_SETTINGS = np.array(
    [[-2.6, 1.9, -1.2, 2.8], [-0.9, 3.1, -3.0, 0.7], [3.2, -2.9, 2.7, -3.3], [-1.4, 0.8, -0.5, 1.5]]
)


def process_optimum(process, t):
    return [setting + 0.25 * t for setting in PROCESS_SETTINGS[process].T]


def rugged_families(v):
    process, t = positions(v["family"], PROCESSES), v["t"]
    wells = zip(listed(v, "x", 4), process_optimum(process, t), strict=True)
    ruggedness = sum(ripples(x - well, PROCESS_PERIODS[process]) for x, well in wells)
    loss = PROCESS_PENALTIES[process] * ruggedness
    return {
        "f1": PROCESS_STARTS[process] + t + loss,
        "f2": PROCESS_FLOORS[process] + 1 / (1 + 4 * t) + loss,
    }


def solve_rugged_families():
    def curve(start, floor):
        return Curve(start, start + 1, lambda f1: floor + 1 / (1 + 4 * (f1 - start)))

    front, f1, k = along(list(map(curve, PROCESS_STARTS, PROCESS_FLOORS)))
    t = f1 - PROCESS_STARTS[k]
    return front, {"family": PROCESSES[k], **numbered("x", process_optimum(k, t)), "t": t}


RUGGED_FAMILIES = HardProblem(
    rugged_families,
    {"family": Choice(PROCESSES), **numbered("x", [Real(-4, 4)] * 4), "t": Real(0, 1)},
    solve_rugged_families,
)
