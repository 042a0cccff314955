"""Enumeration of an all-integer problem that the budget covers."""

import numpy as np

from bnb_ray.search import nodes as states
from bnb_ray.search.branching import assignments_at
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.solvers.keys import keys_of
from bnb_ray.solvers.solve import Designs, Solve


class Sweep(Part):
    """Every design of an all-integer problem that has not been evaluated, in counting order."""

    saved = ("position",)
    label = "enumeration"
    floor = 0.0

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        self.position = 0

    @property
    def done(self) -> bool:
        return self.position == self.space.assignments

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        space, search, solve = self.space, self.search, None
        box = (space.lower[space.integers], space.upper[space.integers])
        while solve is None and not self.done:
            end = min(self.position + max(size, 1_000), space.assignments)
            X = np.tile(space.lower, (end - self.position, 1))
            X[:, space.integers] = assignments_at(*box, np.arange(self.position, end))
            new = np.flatnonzero(~search.seen.holds(keys_of(X)))
            if len(new) > min(size, left):
                end = self.position + int(new[min(size, left)])
                new = new[: min(size, left)]
            self.position = end
            if len(new):
                # Not entered in `seen`, which could then forget the designs still to be skipped.
                solve = Designs(allowance=len(new), X=X[new])
            elif not left:
                break
        if self.done and len(search.nodes) == 1:
            search.nodes.set_state([0], states.ENUMERATED)
        return solve
