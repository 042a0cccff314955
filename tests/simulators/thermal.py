"""A change of regime, a region where the model fails, and a network with switches."""

import numpy as np

from bnb_ray import Binary, Choice, Integer, Problem, Real

# Conductivity in W/mK, price per square metre, and the fastest flow in m/s.
WALLS = {"copper": (380, 900, 1.6), "steel": (16, 420, 3.5), "titanium": (21, 1300, 6.0)}
# The rates of the wanted and of the spoiling reaction at 350 K, in 1/s, and the price.
CATALYSTS = {
    "nickel": (0.010, 0.0012, 1.0),
    "platinum": (0.030, 0.0020, 3.2),
    "iron": (0.004, 0.0003, 0.6),
}


def exchanger():
    """Oil in tubes, whose flow turns turbulent at a Reynolds number of 2,300."""
    flow, density, viscosity, heat, conductivity = 4.0, 870, 6e-3, 2000, 0.14

    def exchanger(v):
        wall, price, fastest = np.array([WALLS[name] for name in v["wall"]]).T
        bore, length, passes = v["bore"] / 1e3, v["length"], v["passes"]
        speed = flow * passes / (density * v["tubes"] * np.pi * bore**2 / 4)
        reynolds, prandtl = density * speed * bore / viscosity, heat * viscosity / conductivity
        laminar = reynolds < 2300
        entry = np.maximum(3.66, 1.86 * np.cbrt(reynolds * prandtl * bore / length))
        nusselt = np.where(laminar, entry, 0.023 * reynolds**0.8 * prandtl**0.3)
        friction = np.where(laminar, 64 / reynolds, 0.316 / reynolds**0.25)
        drop = passes * (friction * length / bore + 2.5) * density * speed**2 / 2
        area, shell = v["tubes"] * np.pi * bore * length, 900 / v["baffles"] ** 0.6
        resistance = bore / (nusselt * conductivity) + 1.5e-3 / wall + 1 / shell + 2e-4
        pumps = 1.2 * drop * flow / density + 25 * length / v["baffles"] ** 1.5
        return {
            "cost": 800 + price * area**0.85 + pumps,
            "outlet": 30 + 90 * np.exp(-area / resistance / (flow * heat)),
            "drop": drop,
            "erosion": speed / fastest,
        }

    variables = {
        "tubes": Integer(20, 300),
        "passes": Integer(1, 8),
        "wall": Choice(list(WALLS)),
        "bore": Real(8, 30),
        "length": Real(1, 6),
        "baffles": Real(0.1, 0.8),
    }
    limits = {"drop": (None, 1.5e5), "erosion": (None, 1), "outlet": (None, 105)}
    return Problem(
        exchanger, variables, minimize=["cost", "outlet"], constraints=limits, vectorized=True
    )


def reactor():
    """Stirred tanks in series. Where the reaction runs away, the model gives no answer."""

    def reactor(v):
        wanted, spoiling, price = np.array([CATALYSTS[name] for name in v["catalyst"]]).T
        feed, product, hottest = v["feed"], 0 * v["feed"], 0 * v["feed"]
        stay = v["time"] / v["tanks"]
        for tank in range(5):
            jacket = heat = v["first"] + (v["last"] - v["first"]) * tank / 4
            for _ in range(25):
                turned = wanted * stay * np.exp(7000 * (1 / 350 - 1 / heat))
                heat = jacket + 45 * feed * turned / (1 + turned) / (1 + v["cooling"])
            spoilt = spoiling * stay * np.exp(11000 * (1 / 350 - 1 / heat))
            used, left = tank < v["tanks"], feed / (1 + turned)
            product = np.where(used, (product + feed - left) / (1 + spoilt), product)
            feed, hottest = np.where(used, left, feed), np.maximum(hottest, used * (heat - jacket))
        vessels = v["tanks"] * (
            2 + (stay / v["feed"]) ** 0.7 * (0.2 + 0.1 * price) + 0.6 * v["cooling"]
        )
        return {
            "cost": np.where(hottest > 18, np.nan, vessels),
            "loss": 1 - product / v["feed"],
            "unreacted": feed / v["feed"],
        }

    variables = {
        "tanks": Integer(1, 5),
        "catalyst": Choice(list(CATALYSTS)),
        "feed": Real(0.5, 4),
        "time": Real(30, 1500),
        "cooling": Real(0.2, 6),
        "first": Real(310, 380),
        "last": Real(310, 380),
    }
    limits = {"unreacted": (None, 0.35), "loss": (None, 0.6)}
    return Problem(
        reactor, variables, minimize=["cost", "loss"], constraints=limits, vectorized=True
    )


def board():
    """Chips on a plate of nine cells, with a fan and a heat sink that each of six may have."""
    power = np.array([2, 9, 1, 14, 3, 6, 1, 11, 2.0])
    line = np.diag([1, 2, 1.0]) - np.eye(3, k=1) - np.eye(3, k=-1)
    grid, sites = np.kron(line, np.eye(3)) + np.kron(np.eye(3), line), (1, 3, 4, 5, 7, 8)

    def board(v):
        sinks = np.zeros((len(v["fan"]), 9))
        sinks[:, sites] = np.column_stack([v[f"sink{site}"] for site in sites])
        film = 8 + 22 * v["fan"] ** 0.7 / (
            1 + 0.1 * sinks.sum(axis=1) * v["height"] / v["pitch"] ** 2
        )
        reach = np.sqrt(film / 0.1) * v["height"] / 1e3
        fins = 0.1 * v["height"] / 1e3 * 50 / v["pitch"] * np.tanh(reach) / reach
        to_air = film[:, None] * (5e-3 + sinks * fins[:, None])
        system = 0.2 * v["plate"][:, None, None] * grid + to_air[:, None] * np.eye(9)
        rise = np.linalg.solve(system, power[:, None])[..., 0] + 0.8 * power
        metal = sinks.sum(axis=1) * (12 + 6.7 * v["height"] / v["pitch"])
        return {
            "mass": 60 * v["plate"] + metal + 9 * v["fan"] ** 1.5,
            "rise": rise.max(axis=1),
            "noise": 28 + 22 * np.log10(v["fan"]) + sinks.sum(axis=1),
        }

    variables = {
        "plate": Real(0.3, 4),
        "fan": Real(0.5, 6),
        "height": Real(5, 45),
        "pitch": Real(2, 8),
    }
    variables |= {f"sink{site}": Binary() for site in sites}
    limits = {"noise": (None, 45), "rise": (None, 60)}
    return Problem(board, variables, minimize=["mass", "rise"], constraints=limits, vectorized=True)
