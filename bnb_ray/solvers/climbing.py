"""Small populations that each pursue one direction in the objectives, for many generations.

NSGA-II spreads its effort along the whole front. Moving one part of the front a long way, such as
an end that lies dozens of flips from the nearest incumbent, takes depth instead.
"""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Keys
from bnb_ray.solvers.keys import table_of
from bnb_ray.solvers.solve import Ledger, Report, Solve, Steps
from bnb_ray.solvers.survival import survive
from bnb_ray.solvers.variation import EXPLORING, breed


@dataclass(kw_only=True)
class Climb(Solve):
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
