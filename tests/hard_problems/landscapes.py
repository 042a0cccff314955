"""Problems whose difficulty lies in how the objectives vary with the reals.

Each has a variable `t` that moves along the front and a loss that is 0 on the Pareto set alone.
"""

import itertools

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bnb_ray import Integer, Real
from bnb_ray.analysis.true_fronts.envelope import Curve
from tests.hard_problems.base import HardProblem, along, listed, numbered, ripples

FOLLOWERS = 23


def winding_path(t, stage):
    return [0.8 * np.sin(2.5 * t + 0.9 * j) + 0.06 * stage * np.cos(j) for j in range(FOLLOWERS)]


def many_reals(v):
    """Each real's error is coupled to the one before and to their sum, with unequal weights."""
    t, stage = v["t"], v["stage"]
    errors = [x - p for x, p in zip(listed(v, "x", FOLLOWERS), winding_path(t, stage), strict=True)]
    chained = enumerate(itertools.pairwise(errors))
    loss = 0.02 * sum(errors) ** 2 + sum(
        0.02 * 1.15**j * (b - 0.7 * a) ** 2 for j, (a, b) in chained
    )
    p, q = v["p"] - (2 * stage - 3), v["q"] - (7 - stage)
    loss = loss + 0.02 * (p * p + p * q + q * q)
    return {"f1": 0.5 * stage + t + 0.3 * loss, "f2": 3 / (1 + stage) + (1 - t) ** 2 + loss}


def solve_many_reals():
    def curve(stage):
        return Curve(
            stage / 2, stage / 2 + 1, lambda f1: 3 / (1 + stage) + (1 + stage / 2 - f1) ** 2
        )

    front, f1, stage = along([curve(stage) for stage in range(5)])
    t = f1 - stage / 2
    integers = {"stage": stage, "p": 2 * stage - 3, "q": 7 - stage}
    return front, {"t": t, **numbered("x", winding_path(t, stage)), **integers}


MANY_REALS = HardProblem(
    many_reals,
    {
        "t": Real(0, 1.4),
        **numbered("x", [Real(-1.5, 2)] * FOLLOWERS),
        "stage": Integer(0, 4),
        "p": Integer(-6, 9),
        "q": Integer(0, 12),
    },
    solve_many_reals,
)


def bent_path(t, notch):
    return [np.abs(t - 0.15 * j) - 0.2 * j + 0.1 * notch for j in range(1, 6)]


def polyline(t):
    return np.interp(t, [0, 0.2, 0.55, 0.7, 1], [1, 0.55, 0.45, 0.15, 0])


def kinks(v):
    """The loss has no gradient on the Pareto set, and its creases run across the axes."""
    t, notch = v["t"], v["notch"]
    errors = [x - p for x, p in zip(listed(v, "x", 5), bent_path(t, notch), strict=True)]
    creases = [np.abs(a + 0.6 * b) for a, b in zip(errors, errors[1:] + errors[:1], strict=True)]
    loss = np.max(creases, axis=0) + 0.2 * sum(creases) + 0.1 * np.abs(v["shim"] - 3 * notch - 2)
    return {"f1": t + 0.45 * notch + 0.5 * loss, "f2": polyline(t) + 1.2 * 0.6**notch + loss}


def solve_kinks():
    def curve(notch):
        start = 0.45 * notch
        return Curve(start, start + 1, lambda f1: polyline(f1 - start) + 1.2 * 0.6**notch)

    front, f1, notch = along([curve(notch) for notch in range(4)])
    t = f1 - 0.45 * notch
    reals = {"t": t, **numbered("x", bent_path(t, notch))}
    return front, {**reals, "notch": notch, "shim": 3 * notch + 2}


KINKS = HardProblem(
    kinks,
    {
        "t": Real(0, 1),
        **numbered("x", [Real(-2, 1.5)] * 5),
        "notch": Integer(0, 3),
        "shim": Integer(0, 15),
    },
    solve_kinks,
)


def deepest_wells(t):
    return [centre + 0.3 * t for centre in (1.37, -2.21, 0.58, 2.93, -1.04)]


def local_fronts(v):
    """About ten wells in each of five reals and eight in an integer; the front is concave."""
    t, mode = v["t"], v["mode"]
    wells = zip(listed(v, "x", 5), deepest_wells(t), strict=True)
    loss = 0.3 * (sum(ripples(x - well, 0.9) for x, well in wells) + ripples(v["n"] - 29, 5))
    return {"f1": t + 0.8 * mode, "f2": (1 + loss) * (2 - t * t) - 0.6 * mode + 1}


def solve_local_fronts():
    def curve(mode):
        return Curve(0.8 * mode, 0.8 * mode + 1, lambda f1: 3 - (f1 - 0.8 * mode) ** 2 - 0.6 * mode)

    front, f1, mode = along([curve(mode) for mode in range(3)])
    t = f1 - 0.8 * mode
    reals = {"t": t, **numbered("x", deepest_wells(t))}
    return front, {**reals, "mode": mode, "n": np.full(len(t), 29)}


LOCAL_FRONTS = HardProblem(
    local_fronts,
    {
        "t": Real(0, 1),
        **numbered("x", [Real(-4, 5)] * 5),
        "mode": Integer(0, 2),
        "n": Integer(0, 40),
    },
    solve_local_fronts,
)

# About 0.4% of each objective's range along the front.
NOISE_DEVIATION = 0.01


def quiet_path(t, gain):
    return [0.3 + 0.5 * t * t, -0.6 + 0.15 * gain, 0.9 - t, 0.2 * gain * t - 0.4]


def noise(v):
    t, gain = v["t"], v["gain"]
    path = zip(listed(v, "x", 4), quiet_path(t, gain), strict=True)
    loss = 0.5 * sum((x - p) ** 2 for x, p in path) + 0.03 * (v["n"] - 6 - gain) ** 2
    return {"f1": 0.4 * gain + t + loss, "f2": np.exp(-2 * t) + 2 * 0.65**gain + loss}


def scrambled(bits):
    """SplitMix64's finaliser (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    return bits ^ bits >> 31


def with_noise(v):
    """`noise` plus Gaussian errors drawn from a hash of the design, so a repeat gives the same."""
    outputs = noise(v)
    bits = np.ones(len(v["t"]), dtype=np.uint64)
    for name in sorted(v):
        bits = scrambled(bits + v[name].astype(float).view(np.uint64))
    for name in outputs:
        bits = scrambled(bits + 1)
        outputs[name] += NOISE_DEVIATION * ndtri(((bits >> 12) + 0.5) / 2**52)
    return outputs


def solve_noise():
    def curve(gain):
        start = 0.4 * gain
        return Curve(start, start + 1, lambda f1: np.exp(2 * (start - f1)) + 2 * 0.65**gain)

    front, f1, gain = along([curve(gain) for gain in range(5)])
    t = f1 - 0.4 * gain
    return front, {"t": t, **numbered("x", quiet_path(t, gain)), "gain": gain, "n": 6 + gain}


NOISE = HardProblem(
    noise,
    {
        "t": Real(0, 1),
        **numbered("x", [Real(-1, 1.5)] * 4),
        "gain": Integer(0, 4),
        "n": Integer(0, 20),
    },
    solve_noise,
    noisy_model=with_noise,
)


def waves(t):
    return 1.5 - 1.2 * t + 0.25 * (0.4 + t) * np.cos(26 * t)


def waves_slope(t):
    return -1.2 + 0.25 * np.cos(26 * t) - 6.5 * (0.4 + t) * np.sin(26 * t)


def arched_path(t):
    return [0.15 + 0.7 * t ** (0.5 + 0.3 * j) for j in range(7)]


def no_integers(v):
    """The second objective rises and falls along `t`, which breaks the front into pieces."""
    t = v["t"]
    loss = sum((x - p) ** 2 for x, p in zip(listed(v, "x", 7), arched_path(t), strict=True))
    return {"f1": t * (1 + loss), "f2": waves(t) + 2 * loss}


def solve_no_integers():
    grid = np.linspace(0, 1, 200)
    changes = np.flatnonzero(np.diff(np.sign(waves_slope(grid))))
    turns = [0, *(brentq(waves_slope, grid[i], grid[i + 1]) for i in changes), 1]
    falling = [(a, b) for a, b in itertools.pairwise(turns) if waves(b) < waves(a)]
    front, t, _ = along([Curve(a, b, waves) for a, b in falling])
    return front, {"t": t, **numbered("x", arched_path(t))}


NO_INTEGERS = HardProblem(
    no_integers, {"t": Real(0, 1), **numbered("x", [Real(0, 1)] * 7)}, solve_no_integers
)
