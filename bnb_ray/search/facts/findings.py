"""Findings: the changes to the facts that a strategy may ask the scheduler to make."""

from typing import NamedTuple

from bnb_ray.arrays import Floats, Ints
from bnb_ray.search.tree.nodes import Nodes


class Enumerated(NamedTuple):
    """Enumeration has covered this many designs, counting those in its solves in flight."""

    designs: int


class Stages(NamedTuple):
    """The leaves of the `rows` have reached `stage`, and each row is now its leaf's best design."""

    rows: Floats
    stage: int


class Efforts(NamedTuple):
    """The number of further neighbours that were drawn from each of `facts.leaves()`."""

    efforts: Floats


# The verdicts that the optimistic bound on an option can give. Results store these words.
OPTION_FATES = ("open", "dominated", "infeasible")
OPEN, DOMINATED, INFEASIBLE = range(len(OPTION_FATES))


class OptionBounds(NamedTuple):
    """Each row of `verdicts` has a variable's column, a first and last option, and a verdict."""

    verdicts: Ints


# A finding of the type `Nodes` replaces the whole tree.
Finding = Nodes | Enumerated | Stages | Efforts | OptionBounds
