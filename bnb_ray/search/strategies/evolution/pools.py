"""Where parents come from, and what counts as a child's success."""

from typing import ClassVar

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.evolution.selection import best_towards, extents, nearest_along, survivors
from bnb_ray.numerics.gaps import front_of, gaps_to
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, is_feasible, is_void, skipped
from bnb_ray.search.facts.leaves import leaf_keys
from bnb_ray.search.strategies.evolution.settings import SETTINGS

# Objectives are cut off here, so that their squares do not overflow.
_LARGEST = 1e100


class Pool:
    """The rows that parents are drawn from.

    Attributes:
        local: Whether the parents of one generation lie close together on the front.
        F: The objectives of the rows.
        front: The objectives that a child should improve on, sorted by the first.
        scale: The extent of that front.
        constrained: Whether a child must be feasible to succeed.
    """

    local: ClassVar[bool] = False
    constrained = True
    rows: Floats
    F: Floats
    front: Floats
    scale: Floats

    def __init__(self, space: Space) -> None:
        self.space = space

    def parents(self, count: int, rng: np.random.Generator) -> Ints:
        """Begin a generation, and return the positions of its parents in `rows`."""
        raise NotImplementedError

    def take(self, children: Floats) -> Floats:
        """End the generation with the rows of its children, and return each child's success."""
        raise NotImplementedError

    def objectives(self, rows: Floats) -> Floats:
        F = np.minimum(self.space.F(rows), _LARGEST)
        return np.maximum(F, -_LARGEST, out=F)

    def _aim_at(self, front: Floats) -> None:
        self.front = front
        if len(front) <= 2:
            given = self.F[(self.F != ABSENT).all(axis=1)]
            front = given if len(given) else self.F
        self.scale = extents(front, 1 / _LARGEST)


class Populations(Pool):
    """One population, and perhaps a second that ignores the constraints. They share children."""

    def __init__(self, space: Space, populations: list[Floats], size: int) -> None:
        super().__init__(space)
        self.populations, self._size, self._breeding = list(populations), size, 0
        self._standings = [np.empty(0)] * len(populations)
        self.take(space.no_rows())

    def parents(self, count: int, rng: np.random.Generator) -> Ints:
        second = len(self.populations) > 1 and rng.random() < SETTINGS.unconstrained_share
        self._breeding, self.constrained = int(second), not second
        self.rows, standing = self.populations[self._breeding], self._standings[self._breeding]
        self.F = self.objectives(self.rows)
        front = self.F[standing == 0]
        self._aim_at(front[front[:, 0].argsort(kind="stable")])
        a, b = (rng.random((2, count)) * len(standing)).astype(np.int64)
        winners: Ints = np.where(standing[a] <= standing[b], a, b)
        return winners

    def take(self, children: Floats) -> Floats:
        space, worked = self.space, (~is_void(children)).nonzero()[0]
        success = np.zeros(len(children))
        niched = len(space.reals) and len(space.integers)
        capacity = -(-len(space.reals) // SETTINGS.reals_per_place) if niched else 2**62
        for index, old in enumerate(self.populations):
            rows = np.concatenate([old, children[worked]])
            violations = rows[:, VIOLATION] * (1.0 if index == 0 else skipped(rows))
            kept, self._standings[index] = survivors(
                self.objectives(rows), violations, leaf_keys(space, rows), capacity, self._size
            )
            self.populations[index] = rows[kept]
            if index == self._breeding:
                success[worked[kept[kept >= len(old)] - len(old)]] = 1
        return success


class Incumbents(Pool):
    """Members of the archive. The parents of a generation come from one stretch of the front."""

    local = True

    def __init__(self, space: Space, rows: Floats) -> None:
        super().__init__(space)
        self._keep(rows)

    def parents(self, count: int, rng: np.random.Generator) -> Ints:
        share = min(max(SETTINGS.stretch, SETTINGS.fewest_in_stretch / len(self.front)), 1)
        if self.space.objectives == 2:
            # A stretch may overhang an end, so that the ends are drawn more than any other member.
            places = (1 + share) * rng.random() - share + share * rng.random(count)
            return nearest_along(self.front, self.scale, places)
        points = self.front / self.scale
        apart = ((points - points[rng.integers(len(points))]) ** 2).sum(axis=1)
        stretch = np.argsort(apart, kind="stable")[: round(share * len(points))]
        noise = SETTINGS.reference_noise * rng.standard_normal((count, points.shape[1]))
        return best_towards(points, points[rng.choice(stretch, count)] + noise)

    def take(self, children: Floats) -> Floats:
        gaps = gaps_to(self.front, self.objectives(children), self.scale)
        gaps = np.where(is_feasible(children) & (gaps > 0), gaps, 0.0)
        if not (total := gaps.sum()):
            return gaps
        self._keep(np.concatenate([self.rows, children[gaps > 0]]))
        success: Floats = gaps / total
        return success

    def _keep(self, rows: Floats) -> None:
        F = self.objectives(rows)
        kept = front_of(F)
        self.rows, self.F = rows.take(kept, axis=0), F.take(kept, axis=0)
        self._aim_at(self.F)
