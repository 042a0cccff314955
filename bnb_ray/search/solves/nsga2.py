"""Setting up an NSGA-II solve for the run's `solver`."""

from typing import Any

import numpy as np

from bnb_ray.arrays import Ints, Keys
from bnb_ray.numerics.keys import keys_of
from bnb_ray.search.solves.evolve import Evolve
from bnb_ray.search.solves.pymoo_evolve import PymooEvolve
from bnb_ray.search.tree.nodes import Nodes


def evolve(solver: str, **fields: Any) -> Evolve:
    """Make an `Evolve` with these `fields`. By default it starts at generation 0."""
    start = np.zeros(len(fields["populations"]), dtype=np.int64)
    fields = {"generation": start, "stalled": start, **fields}
    return Evolve(**fields) if solver == "native" else PymooEvolve(solver=solver, **fields)


def node_seeds(seed: int, nodes: Nodes, which: Ints, attempts: int = 0) -> Keys:
    """One seed per node, from the run's `seed` and the node's box."""
    shared = np.tile([*divmod(seed, 2**32), attempts], (len(which), 1))
    return keys_of(np.column_stack([shared, nodes["lower"][which], nodes["upper"][which]]))
