"""Choosing a batch by its expected improvement of the front, along random rays.

Each joint draw from the surrogate gets a direction of its own, and a design gains the distance by
which it is ahead of the front in that direction. Raised to the power of the number of objectives,
these distances would average to the hypervolume that it adds (Zhang and Golovin, 2020). They are
not, because a few wild draws at the front's edges would then outweigh all sure gains inside it.

A design counts in the draws in which it is feasible. The batch is built greedily: in each draw, a
chosen design joins the front. What a design gains beyond the front's ends counts again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import kernel
from bnb_ray.numerics.gaps import gaps_to
from bnb_ray.search.strategies.surrogate.models import Models
from bnb_ray.search.strategies.surrogate.region import Region
from bnb_ray.search.strategies.surrogate.settings import SETTINGS

# These are added to a design's logarithmic score to rank it behind all others: the first if it
# improves the front in no draw, and the second if it lies outside the batch's region.
_NO_IMPROVEMENT, _ELSEWHERE = -50.0, -1e3


class Ranked(NamedTuple):
    """Designs, best first, and the logarithms of their expected improvements."""

    X: Floats
    scores: Floats


@dataclass(frozen=True)
class Acquisition:
    """The acquisition function, which scores designs by their expected improvement.

    Attributes:
        front: The objectives that a design must improve on.
        scale: The extent of that front in each objective.
        reference: The reference point, beyond which an improvement does not count.
        pending: The designs in flight, which are taken to join the front.
        left: The share of the budget that is left.
    """

    models: Models
    region: Region
    front: Floats
    scale: Floats
    reference: Floats
    pending: Floats
    left: float

    def best(self, X: Floats, count: int, rng: np.random.Generator) -> Ranked:
        """Choose up to `count` of the designs `X`. Each is the best, given those before it."""
        given = len(self.pending)
        draws, feasible, log_feasibility = self.models.draw(np.concatenate([self.pending, X]), rng)
        F = np.median(draws, axis=1)
        elsewhere = ~self.region.holds(F) & (np.arange(len(F)) >= given)
        rays, gaps, beyond = self._gains(draws, rng)
        chosen, scores = _greedy(
            gaps,
            np.ascontiguousarray((draws / rays).transpose(0, 2, 1)),
            np.ascontiguousarray(beyond.transpose(0, 2, 1)),
            feasible & ~elsewhere[:, None],
            log_feasibility + _ELSEWHERE * elsewhere,
            given,
            min(count, len(X)),
        )
        return Ranked(X[chosen - given], scores)

    def log_gains(self, draws: Floats, rng: np.random.Generator) -> Floats:
        """The score that each design has by itself, if it is feasible and has these `draws`."""
        _, gaps, beyond = self._gains(draws, rng)
        total = (gaps.clip(0) + beyond.sum(axis=2)).sum(axis=1)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(total))

    def _gains(self, draws: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """The ray of each draw, and each design's gains in it: along the ray, and beyond each end.

        A gain counts for at most the front's extent, since otherwise one wild draw would decide.
        """
        rays = self.scale * _directions(len(self.scale), rng)
        gaps = np.column_stack([gaps_to(self.front, draws[:, k], r) for k, r in enumerate(rays)])
        gaps = np.minimum(gaps, ((self.reference - draws) / rays).min(axis=2))
        weight = np.clip(self.left / SETTINGS.ends_until, SETTINGS.least_end_weight, 1)
        beyond = self._augmented(self.front).min(axis=0, initial=np.inf) - self._augmented(draws)
        return rays, np.minimum(gaps, 1), weight * beyond.clip(0, 1) * (len(self.front) > 0)

    def _augmented(self, F: Floats) -> Floats:
        scaled: Floats = F / self.scale
        scaled += SETTINGS.augmentation * scaled.sum(axis=-1)[..., None]
        return scaled


def _directions(objectives: int, rng: np.random.Generator) -> Floats:
    """A direction for each draw, spread evenly over the simplex. Its entries average 1."""
    # A Latin hypercube of cuts through the unit interval.
    strata = rng.random((SETTINGS.draws, objectives - 1)).argsort(axis=0)
    cuts = np.sort(strata + rng.random(strata.shape), axis=1) / SETTINGS.draws
    return np.asarray(objectives * np.diff(cuts, axis=1, prepend=0, append=1).clip(1e-6))


@kernel(
    "Tuple((i8[::1], f8[::1]))"
    "(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], b1[:, ::1], f8[::1], i8, i8)"
)
def _greedy(
    gaps: Floats,
    draws: Floats,
    beyond: Floats,
    feasible: Mask,
    log_feasibility: Floats,
    given: int,
    count: int,
) -> tuple[Ints, Floats]:
    """Greedily choose `count` designs, after the first `given`, and return them and their scores.

    `draws` and `beyond` have the shape `(designs, objectives, draws)`. `beyond` is the weighted
    gain past each end of the front. `gaps` is overwritten.
    """
    ahead, reached = np.empty(gaps.shape[1]), np.zeros(beyond.shape[1:])
    reaching = np.array([each.any() for each in beyond])
    chosen, taken = np.empty(given + count, dtype=np.int64), np.zeros(len(gaps), dtype=np.bool_)
    scores = np.empty(given + count)
    for turn in range(given + count):
        best, highest = (turn if turn < given else -1), -np.inf
        for i in range(given, len(gaps) if turn >= given else 0):
            total, largest = 0.0, -np.inf
            for draw in range(gaps.shape[1]):
                total += feasible[i, draw] * max(gaps[i, draw], 0.0)
                largest = max(largest, gaps[i, draw])
            for k in range(draws.shape[1] if reaching[i] else 0):
                for draw in range(gaps.shape[1]):
                    total += feasible[i, draw] * max(beyond[i, k, draw] - reached[k, draw], 0.0)
            # If no draw improves the front, prefer the design that is likeliest feasible and comes
            # nearest.
            miss = _NO_IMPROVEMENT + log_feasibility[i] - np.log(1e-9 + max(-largest, 0.0))
            score = np.log(total) if total > 0 else miss
            if not taken[i] and (score > highest or best < 0):
                best, highest = i, score
        chosen[turn], taken[best], scores[turn] = best, True, highest
        # A chosen design that is feasible in no draw counts in all of them. Otherwise similar
        # designs would fill the batch.
        absent = np.where(feasible[best] | (not feasible[best].any()), -np.inf, np.inf)
        reached = np.maximum(reached, beyond[best] - np.maximum(absent, 0.0))
        for i in range(given, len(gaps)):
            for draw in range(len(ahead)):
                ahead[draw] = absent[draw]
            for k in range(draws.shape[1]):
                for draw in range(len(ahead)):
                    ahead[draw] = max(ahead[draw], draws[best, k, draw] - draws[i, k, draw])
            for draw in range(len(ahead)):
                gaps[i, draw] = min(gaps[i, draw], ahead[draw])
    return chosen[given:], scores[given:]
