"""The solve that breeds one generation after another from a pool of parents."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.numerics.evolution import operators
from bnb_ray.numerics.keys import claim_all, keys_of, table_of
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.solves.base import Outcome, Report, Solve
from bnb_ray.search.strategies.draws import drawn
from bnb_ray.search.strategies.evolution.pools import Incumbents, Pool, Populations
from bnb_ray.search.strategies.evolution.screening import Screen
from bnb_ray.search.strategies.evolution.settings import SETTINGS


@dataclass(kw_only=True)
class Breed(Solve):
    """Breed generations of `brood` children. Each child is picked from `trials` variations.

    The report has the `record`, and the `populations` if there are any.

    Attributes:
        populations: One or two populations of at most `size` rows. If `size` is None, it is a
            single sample of the archive.
        recent: The latest rows, from which the screening learns.
        record: For each operator, its recent successes and its recent children.
        avoid: The keys of designs that must not be evaluated again.
    """

    populations: list[Floats]
    size: int | None
    recent: Floats
    record: Floats
    brood: int
    trials: int
    seed: int
    avoid: Keys

    def steps(self, ledger: Ledger) -> Steps[Report]:
        breeder = Breeder(ledger.space, self)
        # A child that repeats a design is dropped and costs nothing, so extra generations are
        # allowed.
        for _ in range(2 + 2 * self.allowance // self.brood):
            if not ledger.left:
                break
            X, used = breeder.children(min(self.brood, ledger.left))
            breeder.take((yield from ledger.evaluate(X)), used)
        pool = breeder.pool
        populations = pool.populations if isinstance(pool, Populations) else []
        return {"record": breeder.record, "populations": populations}

    def candidates(self, outcome: Outcome) -> Floats:
        return np.concatenate([outcome.found, *outcome.report["populations"][:1]])


class Breeder:
    """Makes children. It draws operators by probability matching on success (Thierens, 2005)."""

    def __init__(self, space: Space, solve: Breed) -> None:
        self.space, self.record, self._trials = space, solve.record, solve.trials
        self.pool: Pool = (
            Incumbents(space, solve.populations[0])
            if solve.size is None
            else Populations(space, solve.populations, solve.size)
        )
        room = solve.allowance + solve.brood
        self._screen = Screen(space, solve.recent, room) if solve.trials > 1 else None
        self._seen = table_of(solve.avoid, room)
        self._rng = np.random.default_rng(solve.seed)
        self._box = np.array([space.lower, space.upper])

    def children(self, count: int) -> tuple[Floats, Ints]:
        """Up to `count` new designs, and the operator that made each."""
        pool, rng, screen = self.pool, self._rng, self._screen
        homes = pool.parents(count, rng)
        rates = (self.record[0] + 1e-9) / (self.record[1] + 1e-9)
        used = drawn(rng, rates / rates.max() + SETTINGS.operator_floor, count)
        mates = (self.space.X(pool.rows).copy(), pool.F / pool.scale, SETTINGS.mates)
        limits = (self.space.kinds, self._box, self._seen)

        def varied(part: slice, times: int) -> Floats:
            seed = np.uint64(rng.bit_generator.random_raw())
            return operators.variations(homes[part], used[part], times, *mates, *limits, seed)

        blind = rng.binomial(count, SETTINGS.blind) if screen and screen.works else count
        X = varied(slice(blind), 1)[:, 0]
        if screen and blind < count:
            variations = varied(slice(blind, None), self._trials)
            parents = pool.rows.take(homes[blind:], axis=0)
            X = np.concatenate([X, screen.best(pool, parents, variations)])
        new = claim_all(self._seen, keys_of(X))
        return X[new], used[new]

    def take(self, rows: Floats, used: Ints) -> None:
        success = self.pool.take(rows)
        self.record = SETTINGS.memory * self.record
        self.record[0] += np.bincount(used, success, operators.OPERATORS)
        self.record[1] += np.bincount(used, None, operators.OPERATORS)
        if self._screen:
            self._screen.add(rows)
