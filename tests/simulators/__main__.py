"""Renews the best known fronts: `python -m tests.simulators [NAME ...]`."""

import sys

import moocore
import numpy as np

from bnb_ray.numerics.spacing import evenly_spread
from tests.simulators import FRONTS, SIMULATORS, best_known
from tests.toys import solve

POINTS = 500

for name in sys.argv[1:] or SIMULATORS:
    problem, file = SIMULATORS[name](), FRONTS / f"{name}.csv"
    fronts = [solve(problem, evaluations=1e5, seed=seed).F for seed in (101, 102)]
    fronts.append(solve(problem, algorithm="nsga2", evaluations=5e5).F)
    F = np.vstack([*fronts, best_known(name)] if file.exists() else fronts)
    F = F[moocore.is_nondominated(F)]
    F = F[F[:, 0].argsort()]
    np.savetxt(file, F[evenly_spread(F / np.ptp(F, axis=0), POINTS)], "%.8g", ",")
