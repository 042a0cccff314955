"""The tree as a table. Each record is a node, with its box over the free discrete variables."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.problem.encoding.space import Space, feasible
from bnb_ray.search.state import State, Stateful

Records = NDArray[Any]

# The fate and the reason that results give for each state of a node. Checkpoints store a state as
# its position in this list, so add new ones at the end.
FATES = (
    ("open", "being solved"),
    ("open", "may hold part of the front"),
    ("parked", "front dominated, but the estimate is doubtful"),
    ("parked", "no feasible design found yet"),
    ("branched", "split into its children"),
    ("solved", "every discrete variable is fixed"),
    ("enumerated", "every design in it was evaluated"),
    ("pruned", "ideal point dominated"),
    ("pruned", "front still dominated after more effort"),
    ("infeasible", "no feasible design found"),
    ("solved", "the whole problem in one solve"),
)
(
    SOLVING,
    OPEN,
    DOUBTFUL,
    NOT_YET_FEASIBLE,
    BRANCHED,
    SOLVED,
    ENUMERATED,
    IDEAL_DOMINATED,
    FRONT_DOMINATED,
    INFEASIBLE,
    UNBRANCHED,
) = range(len(FATES))


class Table(Stateful):
    """A structured array that grows at amortised constant cost."""

    saved = ("records",)

    def __init__(self, fields: list[tuple[Any, ...]]) -> None:
        self.records = np.zeros(0, dtype=fields)

    @property
    def records(self) -> Records:
        return self._store[: self._size]

    @records.setter
    def records(self, records: Records) -> None:
        self._store, self._size = records, len(records)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, field: str) -> Records:
        return self._store[field][: self._size]

    def grow(self, count: int) -> Ints:
        """Add `count` zeroed records, and return their numbers."""
        start, end = self._size, self._size + count
        if end > len(self._store):
            store = np.zeros(end + end // 2, dtype=self._store.dtype)
            store[:start] = self.records
            self._store = store
        self._size = end
        return np.arange(start, end)


class Nodes(Table):
    """Every node made so far. Node 0 is the root."""

    def __init__(self, space: Space) -> None:
        box = (len(space.integers),)
        super().__init__(
            [
                ("parent", "i8"),
                ("depth", "i4"),
                ("state", "i1"),
                ("evaluations", "i8"),
                ("lower", "f8", box),
                ("upper", "f8", box),
                ("bound", "f8", (space.objectives,)),
            ]
        )
        self.space = space
        self._by_state = np.zeros(len(FATES), dtype=np.int64)
        self.add(-1, space.lower[None, space.integers], space.upper[None, space.integers])

    def load(self, state: State) -> None:
        super().load(state)
        self._by_state = np.bincount(self["state"], minlength=len(FATES))

    def copy(self) -> "Nodes":
        other = copy.copy(self)
        other.load({"records": self.records.copy()})
        return other

    def add(self, parent: int | Ints, lower: Floats, upper: Floats) -> Ints:
        """Add a child of `parent` for each box, and return the children's numbers."""
        added = self.grow(len(lower))
        self["parent"][added] = parent
        self["depth"][added] = self["depth"][parent] + (len(self) > 1)
        self["lower"][added], self["upper"][added] = lower, upper
        self["bound"][added] = np.inf
        self._by_state[SOLVING] += len(added)
        return added

    def set_state(self, nodes: Ints | list[int], state: int | Ints) -> None:
        self._by_state -= np.bincount(self["state"][nodes], minlength=len(FATES))
        self["state"][nodes] = state
        self._by_state += np.bincount(self["state"][nodes], minlength=len(FATES))

    def tighten(self, node: int, rows: Floats) -> None:
        """Lower a node's bound to the best values among the feasible `rows`."""
        best = self.space.F(feasible(rows)).min(axis=0, initial=np.inf)
        self["bound"][node] = np.minimum(self["bound"][node], best)

    def boxes(self, nodes: Ints) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of these nodes, over all variables."""
        lower, upper = (
            np.tile(end, (len(nodes), 1)) for end in (self.space.lower, self.space.upper)
        )
        lower[:, self.space.integers] = self["lower"][nodes]
        upper[:, self.space.integers] = self["upper"][nodes]
        return lower, upper

    def are_leaves(self, nodes: Ints) -> Mask:
        leaves: Mask = (self["lower"][nodes] == self["upper"][nodes]).all(axis=1)
        return leaves

    def count(self, *fates: str) -> int:
        return sum(
            int(self._by_state[state]) for state, (fate, _) in enumerate(FATES) if fate in fates
        )
