"""A linear solve with catalogues, and a maximum over load cases."""

import numpy as np

from bnb_ray import Catalogue, Integer, Problem, Real

STEEL_MPA, STEEL_KG_PER_MM3 = 210e3, 7.85e-6


def _tubes():
    outer, wall = (
        each.ravel() for each in np.meshgrid(np.geomspace(30, 160, 12).round(), [2, 3, 4, 6, 8])
    )
    inner = outer - 2 * wall
    return {
        "size": [f"{d:.0f}x{t}" for d, t in zip(outer, wall, strict=True)],
        "area": np.pi / 4 * (outer**2 - inner**2),
        "inertia": np.pi / 64 * (outer**4 - inner**4),
    }


def frame():
    """A ten-bar cantilever, by the stiffness method, with its shape and its tubes free."""
    # Nodes 0 and 1 are on the wall; even nodes are on the lower chord.
    bars = np.array(
        [[0, 2], [1, 3], [2, 4], [3, 5], [0, 3], [1, 2], [2, 5], [3, 4], [2, 3], [4, 5]]
    )
    groups = ["root"] * 2 + ["tip"] * 2 + ["web"] * 6
    loads = np.array([0, -20e3, 0, 0, 5e3, -40e3, 0, 0])

    def frame(v):
        zero = 0 * v["bay"]
        x = np.stack([zero, zero, v["bay"], v["bay"], zero + 6e3, zero + 6e3], axis=1)
        y = np.stack([zero, v["h0"], zero, v["h1"], zero, v["h2"]], axis=1)
        dx, dy = (each[:, bars[:, 1]] - each[:, bars[:, 0]] for each in (x, y))
        length = np.hypot(dx, dy)
        area, inertia = (
            np.stack([v[g][key] for g in groups], axis=1) for key in ("area", "inertia")
        )
        stretch = np.zeros((len(zero), len(bars), 12))
        for bar, ends in enumerate(bars):
            for sign, node in zip((-1, 1), ends, strict=True):
                stretch[:, bar, 2 * node] = sign * dx[:, bar] / length[:, bar]
                stretch[:, bar, 2 * node + 1] = sign * dy[:, bar] / length[:, bar]
        stretch, stiffness = stretch[..., 4:], STEEL_MPA * area / length
        matrix = np.einsum("nbi,nb,nbj->nij", stretch, stiffness, stretch)
        moved = np.linalg.solve(matrix, loads[:, None])[..., 0]
        force = stiffness * np.einsum("nbi,ni->nb", stretch, moved)
        return {
            "mass": STEEL_KG_PER_MM3 * (area * length).sum(axis=1),
            "sag": -moved[:, 5],
            "stress": np.abs(force / area).max(axis=1),
            "buckling": (-force * length**2 / (np.pi**2 * STEEL_MPA * inertia)).max(axis=1),
        }

    shape = {
        "h0": Real(600, 2500),
        "h1": Real(400, 2500),
        "h2": Real(200, 2000),
        "bay": Real(2e3, 4e3),
    }
    variables = {**shape, **dict.fromkeys(["root", "tip", "web"], Catalogue(_tubes()))}
    limits = {"stress": (None, 235), "buckling": (None, 0.6)}
    return Problem(frame, variables, minimize=["mass", "sag"], constraints=limits, vectorized=True)


def girder():
    """A stepped beam with an overhang, judged by the worst of five positions of a crane."""
    cells, span = 24, 12e3
    middles, width = (np.arange(cells) + 0.5) * span / cells, span / cells

    def moments(at, support):
        """Along the beam, from a unit load `at`, with supports at 0 and at `support`."""
        right = at / support
        lever = np.maximum(middles - support, 0)
        return (1 - right) * middles + right * lever - np.maximum(middles - at, 0)

    def girder(v):
        depth = np.stack([v[f"depth{k}"] for k in range(6)], axis=1).repeat(cells // 6, axis=1)
        flange, plates = v["flange"][:, None], 4 + 3 * v["plates"][:, None]
        inertia = 6 * depth**3 / 12 + flange * plates * depth**2 / 2
        support = width * v["support"][:, None]
        unit = np.array([moments(at, support) for at in (2e3, 4e3, 6e3, 8e3, span)])
        moment = unit * np.array([60e3, 60e3, 60e3, 60e3, 35e3])[:, None, None]
        return {
            "mass": STEEL_KG_PER_MM3 * width * (6 * depth + 2 * flange * plates).sum(axis=1),
            "sag": (width * moment * unit / (STEEL_MPA * inertia)).sum(axis=2).max(axis=0),
            "stress": np.abs(moment * depth / 2 / inertia).max(axis=(0, 2)),
            "slenderness": (flange / plates)[:, 0],
        }

    variables = {f"depth{k}": Real(150, 700) for k in range(6)}
    variables |= {"flange": Real(80, 300), "plates": Integer(1, 5), "support": Integer(14, 23)}
    limits = {"stress": (None, 200), "slenderness": (None, 20)}
    return Problem(girder, variables, minimize=["mass", "sag"], constraints=limits, vectorized=True)
