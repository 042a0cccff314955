"""Small populations that each pursue one direction in the objectives, for many generations.

NSGA-II spreads its effort along the whole front. Moving one part of the front a long way, such as
an end that lies dozens of flips from the nearest incumbent, takes depth instead.
"""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Keys
from bnb_ray.numerics.keys import table_of
from bnb_ray.numerics.nsga2.survival import survive
from bnb_ray.numerics.nsga2.variation import EXPLORING, breed
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.space import feasible
from bnb_ray.search.solves.base import Outcome, Report, Solve
from bnb_ray.search.strategies.protocol import Strategy


@dataclass(kw_only=True)
class ChebyshevEvolve(Solve):
    """Population `i` minimises the largest entry of `weights[i] @ (F - origins[i])`.

    Reports the last `populations`. `avoid` holds the keys of designs not to evaluate again.
    """

    populations: Floats
    weights: Floats
    origins: Floats
    seeds: Keys
    avoid: Keys

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space = ledger.space
        count, size, width = self.populations.shape
        everyone, stalled = np.arange(count), np.zeros(count, dtype=np.int64)
        lower, upper = (np.tile(end, (count, 1)) for end in (space.lower, space.upper))
        known = table_of(self.avoid, self.allowance + count * size)

        def ranked(rows: Floats) -> Floats:
            """The rows, with their height as a further column before the violation."""
            change = np.where(rows[..., -1:] < np.inf, space.F(rows) - self.origins[:, None], 0)
            heights = (change[:, :, None] * self.weights[:, None]).sum(axis=-1).max(axis=-1)
            return np.concatenate([rows[..., :-1], heights[..., None], rows[..., -1:]], axis=-1)

        populations, scores = ranked(self.populations), np.empty((count, size))
        offspring = np.empty((count, 0, width + 1))
        for generation in range(2 + 2 * self.allowance // (count * size)):
            survive(populations, scores, offspring, everyone, stalled, width - 1, 1)
            if not ledger.left:
                break
            X, fresh = breed(
                populations, scores, everyone, lower, upper, space.kinds, self.seeds,
                np.full(count, generation), EXPLORING, known,
            )  # fmt: skip
            rows = space.void(X)
            rows[fresh] = yield from ledger.evaluate(X[fresh])
            offspring = ranked(rows.reshape(count, size, width))
        return {"populations": np.delete(populations, -2, axis=-1)}

    def candidates(self, outcome: Outcome) -> Floats:
        return np.concatenate([outcome.found, *outcome.report["populations"]])


@dataclass(frozen=True)
class ChebyshevSettings:
    # It pays on dozens of interacting binaries, and little elsewhere.
    floor: float = 0.05
    # Depth is the aim, so populations are small, and get at least this many generations.
    population: int = 12
    generations: int = 30
    most_populations: int = 16
    # With no reals its solve runs alone, and must be wide enough for many workers: one more
    # population for each so many evaluations, up to the second number.
    evaluations_per_extra: int = 60
    most_extra: int = 4
    # A population is the best among this many incumbents, and as many leaves.
    candidates: int = 200
    # The ends are the hardest to reach, so this share of the populations head for one.
    to_ends: float = 0.5
    # Augmentation: the weight of the other objectives, which keeps weakly optimal designs out.
    # Across the front, and at most at an end.
    augmentation: float = 0.05
    end_augmentation: float = 0.01


class ChebyshevEvolution(Strategy):
    """Evolution under an augmented Chebyshev scalarisation (Steuer and Choo, 1983).

    Each population heads for an end, across the front, or towards the front's convex hull.
    """

    name = "chebyshev_evolution"
    label = "fallback"
    sequential = True
    settings = ChebyshevSettings()
    floor = settings.floor

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, space, own = self.facts, self.space, self.settings
        if not facts.front_size:
            return None
        incumbents = facts.archive.spread(own.candidates)
        rows = feasible(np.concatenate([incumbents, facts.leaves()["row"][: own.candidates]]))
        allowance = min(size, allowance)
        extra = min(own.most_extra, 1 + allowance // own.evaluations_per_extra)
        count = max(
            allowance // (own.population * own.generations), 1 if len(space.reals) else extra
        )
        count = min(count, own.most_populations)
        origins = space.F(incumbents)[rng.integers(len(incumbents), size=count)]
        weights = self._directions(count, rng) / facts.scale
        populations = []
        for aim, origin in zip(weights, origins, strict=True):
            heights = ((space.F(rows) - origin)[:, None] * aim).sum(axis=-1).max(axis=-1)
            populations.append(rows[np.resize(np.argsort(heights, kind="stable"), own.population)])
        return ChebyshevEvolve(
            allowance=allowance,
            populations=np.array(populations),
            weights=weights,
            origins=origins,
            seeds=rng.integers(2**63, size=count).astype(np.uint64),
            avoid=facts.latest_keys(),
        )

    def _directions(self, count: int, rng: np.random.Generator) -> Floats:
        """The weights of each population, `(count, objectives, objectives)`."""
        own, axes = self.settings, np.eye(self.space.objectives)
        weights = np.tile(axes + own.augmentation, (count, 1, 1))
        for index, style in enumerate(rng.random(count)):
            if style < own.to_ends:
                end = axes[rng.integers(len(axes))]
                weights[index] = end + own.end_augmentation * rng.random() ** 2
            elif style < (1 + own.to_ends) / 2:
                weights[index] = rng.dirichlet(np.ones(len(axes)))
        return weights
