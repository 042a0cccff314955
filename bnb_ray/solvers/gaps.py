"""How far points lie beyond a front, or behind it."""

import numpy as np

from bnb_ray.arrays import Floats


def gaps_to(front: Floats, points: Floats, scale: Floats) -> Floats:
    """The additive epsilon by which each point betters `front`, in units of `scale`.

    Positive: nothing in the front is as good in every objective. Zero: the point is on the front,
    or ties with it in one objective. Negative: it is dominated, by that depth. `front` is
    non-dominated and sorted by its first objective; if it is empty, every gap is infinite.
    """
    if not len(front):
        return np.full(len(points), np.inf)
    if front.shape[1] != 2:
        # Imported here so that, with two objectives, the archive's actor never loads numba.
        from bnb_ray.solvers.gaps_kernel import gaps_by_scanning

        return gaps_by_scanning(np.array(front, order="C"), np.array(points, order="C"), 1 / scale)
    # The deciding member is one of the two beside the diagonal through the point.
    diagonal = front[:, 0] / scale[0] - front[:, 1] / scale[1]
    after = np.searchsorted(diagonal, points[:, 0] / scale[0] - points[:, 1] / scale[1])
    gaps = []
    for member in (np.maximum(after - 1, 0), np.minimum(after, len(front) - 1)):
        ahead = (front[member] - points) / scale
        gaps.append(np.maximum(ahead[:, 0], ahead[:, 1]))
    least: Floats = np.minimum(*gaps)
    return least
