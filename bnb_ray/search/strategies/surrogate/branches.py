"""The branches that the surrogate bounds: one for each option of each discrete choice."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.problem.encoding.space import ORDERED, Space
from bnb_ray.search.strategies.surrogate.settings import SETTINGS


class Branches:
    """Each branch is a box that narrows one variable to an option, and leaves the others free.

    The options of a long catalogue share branches, with their neighbours in its order. An ordered
    variable has branches only if it has few values, since a surrogate can interpolate among many.

    Attributes:
        columns: The variable that each branch narrows.
        least: The first value in each branch.
        most: The last value in each branch.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        listed = [(j, *ends) for j in space.integers.tolist() for ends in _ranges(space, j)]
        columns, self.least, self.most = np.reshape(listed, (-1, 3)).T
        self.columns = columns.astype(np.int64)

    def __len__(self) -> int:
        return len(self.columns)

    def hold(self, X: Floats) -> Mask:
        """Whether each design lies in each branch, with the shape `(designs, branches)`.

        A design lies in no branch of a variable that is inactive in it.
        """
        values = X[:, self.columns]
        inside = (self.least <= values) & (values <= self.most)
        return np.asarray(inside & self._space.active(X)[:, self.columns])

    def boxes(self, which: Ints) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of these branches."""
        space, places = self._space, (np.arange(len(which)), self.columns[which])
        lower, upper = (np.tile(end, (len(which), 1)) for end in (space.lower, space.upper))
        lower[places], upper[places] = self.least[which], self.most[which]
        return lower, upper


def _ranges(space: Space, column: int) -> list[tuple[float, float]]:
    lower, upper = space.lower[column], space.upper[column]
    count = int(upper - lower) + 1
    if space.kinds[column] == ORDERED and count > SETTINGS.most_ordered_options:
        return []
    edges = np.rint(np.linspace(lower, upper + 1, min(count, SETTINGS.most_branches) + 1))
    return list(zip(edges[:-1], edges[1:] - 1, strict=True))
