"""The base class of continuation's steps."""

from bnb_ray.search.facts.view import Facts
from bnb_ray.search.strategies.continuation.curves import Curves
from bnb_ray.search.strategies.continuation.descents import Descents
from bnb_ray.search.strategies.protocol import Strategy


class Operator(Strategy):
    """A strategy within continuation, which shares its `curves` and `descents` with the others."""

    label = "tracing"

    def __init__(self, facts: Facts, curves: Curves, descents: Descents) -> None:
        super().__init__(facts)
        self.curves, self.descents = curves, descents
