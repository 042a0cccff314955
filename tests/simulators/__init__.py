"""Problems that behave like simulators: cheap here, but with nothing polynomial about them.

Each has two minimised objectives. `python -m tests.simulators` finds their best known fronts.
docs/problems.md lists them.
"""

from pathlib import Path

import numpy as np

from tests.simulators import dynamics, structures, thermal

FRONTS = Path(__file__).with_name("fronts")
SIMULATORS = {
    "frame": structures.frame,
    "suspension": dynamics.suspension,
    "exchanger": thermal.exchanger,
    "girder": structures.girder,
    "reactor": thermal.reactor,
    "absorber": dynamics.absorber,
    "board": thermal.board,
}


def best_known(name):
    return np.loadtxt(FRONTS / f"{name}.csv", delimiter=",")
