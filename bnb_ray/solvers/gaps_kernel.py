"""`gaps.gaps_to` for any number of objectives, compiled."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.solvers.compiled import kernel


@kernel("f8[::1](f8[:, ::1], f8[:, ::1], f8[::1])")
def gaps_by_scanning(front: Floats, points: Floats, weights: Floats) -> Floats:
    """For each point, the least over `front` of the greatest weighted difference."""
    gaps = np.empty(len(points))
    # A coarse pass gives a bound with which the full one can skip most members and stop early.
    strides = (max(1, len(front) // 200), 1)
    for index in range(len(points)):
        least = np.inf
        for stride in strides:
            for member in range(0, len(front), stride):
                greatest = (front[member, 0] - points[index, 0]) * weights[0]
                if greatest >= least:
                    break
                for k in range(1, len(weights)):
                    greatest = max(greatest, (front[member, k] - points[index, k]) * weights[k])
                least = min(least, greatest)
        gaps[index] = least
    return gaps
