"""An integrated differential equation, and the peak of a frequency response."""

import numpy as np

from bnb_ray import Choice, Integer, Problem, Real

# Stiffness in N/m, and unsprung mass in kg.
TYRES = {"touring": (170e3, 42), "light": (230e3, 31), "cargo": (260e3, 50), "soft": (140e3, 47)}


def suspension():
    """A quarter car on a rough road, with a bump stop and a damper that differs by direction."""
    step, body = 4e-3, 320
    times = np.arange(300) * step
    road = 0.05 * np.exp(-(((times - 0.2) / 0.06) ** 2)) + 0.004 * np.sin(2 * np.pi * 9 * times)

    def suspension(v):
        tyre, wheel = np.array([TYRES[name] for name in v["tyre"]]).T
        spring = 4e6 * (v["wire"] / 12) ** 4 / (30 * v["coils"])
        z, u, dz, du, shaking, grip, travel = np.zeros((7, len(tyre)))
        for height in road:
            gap, speed = u - z, du - dz
            force = spring * gap + np.where(speed > 0, v["bump"], v["rebound"]) * speed
            force += 2e5 * np.maximum(gap - v["clearance"], 0)
            contact = np.maximum(tyre * (height - u), -9.81 * (body + wheel))
            dz, du = dz + step * force / body, du + step * (contact - force) / wheel
            z, u = z + step * dz, u + step * du
            shaking, grip = shaking + (force / body) ** 2, grip + contact**2
            travel = np.maximum(travel, np.abs(gap))
        return {
            "shaking": np.sqrt(shaking / len(road)),
            "load": np.sqrt(grip / len(road)),
            "travel": travel,
            "settling": 9.81 * body / spring,
        }

    variables = {
        "wire": Real(10, 16),
        "coils": Integer(4, 12),
        "tyre": Choice(list(TYRES)),
        "bump": Real(200, 4000),
        "rebound": Real(200, 4000),
        "clearance": Real(0.02, 0.07),
    }
    limits = {"load": (None, 1100), "settling": (None, 0.22)}
    goals = {"minimize": ["shaking", "travel"], "constraints": limits}
    return Problem(suspension, variables, vectorized=True, **goals)


def absorber():
    """Two tuned mass dampers on a four-storey frame that the ground shakes."""
    frequencies = np.geomspace(0.2, 2.0, 40)[:, None, None, None]
    storeys = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    storeys[3, 3], storeys[4:], storeys[:, 4:] = 1, 0, 0

    def absorber(v):
        count = len(v["mass0"])
        masses = np.column_stack([np.ones((count, 4)), v["mass0"], v["mass1"]])
        stiffness, damping = (np.tile(share * storeys, (count, 1, 1)) for share in (1, 0.08))
        for k in range(2):
            link = np.eye(6)[4 + k] - np.eye(6)[v[f"floor{k}"] - 1]
            links = link[:, :, None] * link[:, None] * v[f"mass{k}"][:, None, None]
            stiffness += links * (v[f"tuning{k}"] ** 2)[:, None, None]
            damping += links * (2 * v["damping"] * v[f"tuning{k}"])[:, None, None]
        system = (
            stiffness + 1j * frequencies * damping - frequencies**2 * masses[:, None] * np.eye(6)
        )
        moved = np.linalg.solve(system, masses[:, :, None])[..., 0]
        return {
            "mass": v["mass0"] + v["mass1"],
            "sway": np.abs(moved[..., 3]).max(axis=0),
            "stroke": np.abs(moved[..., 4:]).max(axis=(0, 2)),
        }

    variables = {"damping": Real(0.03, 0.4)}
    for k in range(2):
        variables |= {
            f"mass{k}": Real(0.01, 0.25),
            f"tuning{k}": Real(0.2, 0.6),
            f"floor{k}": Integer(1, 4),
        }
    goals = {"minimize": ["mass", "sway"], "constraints": {"stroke": (None, 400)}}
    return Problem(absorber, variables, vectorized=True, **goals)
