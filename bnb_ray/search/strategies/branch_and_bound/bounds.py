"""Each node's estimated front, and whether the node is therefore open, parked or closed."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.nsga2.survival import standing
from bnb_ray.problem.encoding.space import VIOLATION, evaluated, feasible, is_feasible
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.strategies.branch_and_bound.settings import SETTINGS
from bnb_ray.search.tree import nodes as states
from bnb_ray.search.tree.nodes import Nodes, Table


class Bounds(Table):
    """The estimate of each node's front, with one record for each node.

    A record has the node's best `rows`, the `margin` by which its true front may be ahead of them,
    and the number of `attempts` to solve it. If the last attempt made no progress it is `stuck`,
    and the next starts from random designs.
    """

    def __init__(self, facts: Facts) -> None:
        rows = ("rows", "f8", (SETTINGS.kept, facts.space.width))
        super().__init__([rows, ("margin", "f8"), ("attempts", "i8"), ("stuck", "?")])
        self._facts = facts

    def cover(self, nodes: Nodes) -> None:
        """Add an empty record for each node that has none."""
        added = self.grow(len(nodes) - len(self))
        self["rows"][added] = np.inf

    def promise(self, which: Ints) -> Floats:
        """How far each node's front may be ahead of the archive.

        While the archive is empty, it measures how near the node is to being feasible.
        """
        if not self._facts.front_size:
            nearness: Floats = 1 / (2 + np.log1p(self["rows"][which, 0, VIOLATION]))
            return nearness
        promise: Floats = self._gaps(which) + self["margin"][which]
        return promise

    def judge(self, nodes: Nodes, which: Ints, populations: Floats) -> Floats:
        """Set each node's state from the last population of its solve, and return its `promise`."""
        space, earlier = self._facts.space, self._gaps(which)
        for node, population in zip(which.tolist(), populations, strict=True):
            rows = np.concatenate([evaluated(self["rows"][node]), population])
            order = np.argsort(standing(rows, space.variables, space.objectives), kind="stable")
            self["rows"][node] = np.inf
            self["rows"][node, : min(SETTINGS.kept, len(rows))] = rows[order[: SETTINGS.kept]]
            nodes.tighten(node, feasible(rows))
        self["attempts"][which] += 1
        attempts, gaps = self["attempts"][which], self._gaps(which)
        found = gaps > -np.inf
        progress = np.full(len(which), np.inf)
        np.subtract(gaps, earlier, out=progress, where=earlier > -np.inf)
        # A node that closes a good part of its distance to the front may yet close the rest.
        closing = progress > np.maximum(-SETTINGS.closing * gaps, SETTINGS.least_progress)
        self["stuck"][which] = ~closing & ~self["stuck"][which]
        self["margin"][which] = SETTINGS.margin / attempts
        promise = self.promise(which)
        due = SETTINGS.due * self._facts.budget * 2 ** log_shares(nodes, which)
        spent = (attempts >= SETTINGS.attempts) & (nodes["evaluations"][which] >= due)
        spent &= ~(closing & found)
        fates = {
            states.OPEN: (promise > 0) & ~(spent & nodes.are_leaves(which)),
            states.SOLVED: (promise > 0) & found,
            states.FRONT_DOMINATED: found & spent,
            states.DOUBTFUL: found,
            states.INFEASIBLE: spent,
        }
        nodes.set_state(which, np.select([*fates.values()], [*fates], states.NOT_YET_FEASIBLE))
        return promise

    def _gaps(self, which: Ints) -> Floats:
        """How far each node's best feasible row is ahead of the archive; minus infinity if none."""
        rows = self["rows"][which]
        good = is_feasible(rows)
        gaps = np.full(good.shape, -np.inf)
        if good.any():
            gaps[good] = self._facts.archive.gaps(self._facts.space.F(rows[good]))
        largest: Floats = gaps.max(axis=1, initial=-np.inf)
        return largest


def log_shares(nodes: Nodes, which: Ints | int) -> Floats:
    """The base-2 logarithm of each node's share of all assignments."""
    values = nodes["upper"][which] - nodes["lower"][which] + 1
    shares: Floats = np.log2(values / (nodes["upper"][0] - nodes["lower"][0] + 1)).sum(axis=-1)
    return shares
