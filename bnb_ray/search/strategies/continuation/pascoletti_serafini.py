"""Single points of the front, where there are no curves to follow."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import ORDERED, UNORDERED, Space
from bnb_ray.search.facts.key_set import KeySet
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import Solve
from bnb_ray.search.strategies.continuation.curves import Curves
from bnb_ray.search.strategies.continuation.descents import Descents
from bnb_ray.search.strategies.continuation.operator import Operator
from bnb_ray.search.strategies.continuation.polish import Polish
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.search.strategies.draws import drawn, seed_from
from bnb_ray.settings import Settings


def wide_integers(space: Space) -> Ints:
    """The columns of the integers that can slide with the reals, in whole steps."""
    return np.flatnonzero((space.kinds == ORDERED) & (space.upper - space.lower >= SETTINGS.wide))


class PascolettiSerafini(Operator):
    """Takes a design in a gap of the front, and betters all its objectives at once.

    That is the scalarisation of Pascoletti and Serafini (1984). Wide integers slide along with the
    reals, and so also carry the leaves' designs into other leaves; `slid` has those that did.
    """

    name = "pascoletti_serafini"
    floor = SETTINGS.scalarisation_floor
    saved = ("slid",)

    def __init__(self, facts: Facts, curves: Curves, descents: Descents) -> None:
        super().__init__(facts, curves, descents)
        self.slid, self._sliding = KeySet(), wide_integers(self.space)

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return space.objectives > 1 or len(wide_integers(space)) > 0

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, space, descents, sliding = self.facts, self.space, self.descents, self._sliding
        usual = descents.cost(SETTINGS.usual_scalarisation)
        if len(sliding):
            usual += SETTINGS.sliding_cost * (len(sliding) + len(space.reals))
        if allowance < usual:
            return None
        count = max(1, min(size, allowance) // usual)
        children = facts.new_designs(self._recombined(count, rng))
        starts = space.no_rows() if children is None else space.void(children.X)
        if len(sliding) and len(starts) < count:
            leaves = facts.leaves()
            picks = np.unique(drawn(rng, 1 / (1 + leaves["remoteness"]), count - len(starts)))
            rows = leaves["row"][picks]
            starts = np.concatenate([starts, rows[self.slid.add(keys_of(space.X(rows)))]])
        if not len(starts):
            return None
        return Polish(
            allowance=min(allowance, SETTINGS.reserve * usual * len(starts)),
            tolerance=max(descents.tolerance, SETTINGS.scalarisation_tolerance),
            iterations=int(descents.iterations(SETTINGS.longest_scalarisation)),
            sliding=sliding,
            tests=0,
            **descents.fields(starts),
        )

    def _recombined(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` designs on the lines through adjacent incumbents that lie far apart.

        An unordered variable takes the nearer one's value.
        """
        facts, space = self.facts, self.space
        count = min(count, SETTINGS.most_per_incumbent * facts.front_size)
        a, b = map(space.X, facts.archive.pairs(count, 2 * facts.slight, seed_from(rng)))
        inside, outside = (rng.uniform(*ends, len(a)) for ends in SETTINGS.places)
        shares = np.where(rng.random(len(a)) < SETTINGS.inside_share, inside, outside)[:, None]
        X = np.where(space.kinds == UNORDERED, np.where(shares < 0.5, a, b), a + shares * (b - a))
        return space.legal(X)
