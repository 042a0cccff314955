"""NSGA-II on several boxes at once, with one call of the model for each generation."""

from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys, Mask
from bnb_ray.numerics.keys import claim_all, keys_of, table_of
from bnb_ray.numerics.nsga2.survival import survive
from bnb_ray.numerics.nsga2.variation import EXPLORING, PUBLISHED, breed
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.space import is_void
from bnb_ray.search.solves.base import Outcome, Report, Solve


@dataclass(kw_only=True)
class Evolve(Solve):
    """Evolve a population in each box, until `generations`, `stall` or the allowance stops it.

    The first population counts as generation 1. The report has `populations`, `generation`,
    `stalled` and `spent` for each box. A solve that is given the first three goes on where this one
    stopped.

    Attributes:
        lower, upper: The bounds of the boxes, with the shape `(boxes, variables)`.
        populations: Rows, with the shape `(boxes, size, width)`. Void rows are evaluated in
            generation 1.
        seeds: A random seed for each box.
        stall: A box stops after this many generations in which its front did not move.
        avoid: The keys of designs that must not be evaluated again. If it is None, this is NSGA-II
            as published, which remembers no designs and uses the published operators.
    """

    lower: Floats
    upper: Floats
    populations: Floats
    seeds: Keys
    generations: int
    stall: int
    generation: Ints
    stalled: Ints
    avoid: Keys | None

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space = ledger.space
        populations = self.populations.copy()
        generation, stalled = self.generation.copy(), self.stalled.copy()
        count, size, width = populations.shape
        shape = (space.variables, space.objectives)
        spent = np.zeros(count, dtype=np.int64)
        seen = self.seen_table()
        yield from self.first_generation(ledger, populations, generation, spent, seen)

        scores = np.empty((count, size))
        no_offspring, unused = np.empty((count, 0, width)), stalled.copy()
        survive(populations, scores, no_offspring, np.arange(count), unused, *shape)
        operators = PUBLISHED if self.avoid is None else EXPLORING
        while ledger.left:
            boxes = np.flatnonzero((generation < self.generations) & (stalled < self.stall))
            if not len(boxes):
                break
            # No box can stop within this many generations, so the bookkeeping waits until after
            # them.
            safe = min(
                self.generations - generation[boxes].max(),
                self.stall - stalled[boxes].max(),
                max(1, ledger.left // (len(boxes) * size)),
            )
            plain = self.avoid is None and ledger.left >= len(boxes) * size
            streams = generation + np.arange(safe)[:, None]
            for ahead in range(safe):
                X, fresh = breed(
                    populations,
                    scores,
                    boxes,
                    self.lower,
                    self.upper,
                    space.kinds,
                    self.seeds,
                    streams[ahead],
                    operators,
                    seen,
                )
                if plain:
                    rows = yield from ledger.evaluate(X)
                else:
                    rows = space.void(X)
                    yield from evaluate_marked(ledger, rows, fresh, boxes.repeat(size), spent)
                survive(populations, scores, rows.reshape(-1, size, width), boxes, stalled, *shape)
            generation[boxes] += safe
            spent[boxes] += plain * safe * size
        return {
            "populations": populations,
            "generation": generation,
            "stalled": stalled,
            "spent": spent,
        }

    def candidates(self, outcome: Outcome) -> Floats:
        return np.concatenate([outcome.found, *outcome.report["populations"]])

    def seen_table(self) -> Keys:
        """A hash table of the keys to `avoid`. It is empty if the solve remembers no designs."""
        if self.avoid is None:
            return np.empty(0, dtype=np.uint64)
        count, size = self.populations.shape[:2]
        return table_of(self.avoid, self.allowance + 2 * count * size)

    def first_generation(
        self, ledger: Ledger, populations: Floats, generation: Ints, spent: Ints, seen: Keys
    ) -> Steps[None]:
        """Evaluate the void rows of the boxes that have not started, in place."""
        count, size, width = populations.shape
        rows = populations.reshape(-1, width)
        wanted = is_void(rows) & (generation == 0).repeat(size)
        if len(seen):
            wanted[wanted] = claim_all(seen, keys_of(ledger.space.X(rows[wanted])))
        yield from evaluate_marked(ledger, rows, wanted, np.arange(count).repeat(size), spent)
        generation[generation == 0] = 1


def evaluate_marked(
    ledger: Ledger, rows: Floats, marked: Mask, boxes: Ints, spent: Ints
) -> Steps[None]:
    """Evaluate the `marked` rows in place, and add each to its box's count in `spent`."""
    chosen = np.flatnonzero(marked)[: ledger.left]
    rows[chosen] = yield from ledger.evaluate(ledger.space.X(rows[chosen]))
    spent += np.bincount(boxes[chosen], minlength=len(spent))
