"""Changing a few discrete variables of the designs on or near the front."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.keys import holds, table_of
from bnb_ray.numerics.neighbours import FAR, MOVES, neighbours_of
from bnb_ray.problem.encoding.space import UNORDERED, Space
from bnb_ray.search.facts.findings import Efforts
from bnb_ray.search.facts.key_set import KeySet
from bnb_ray.search.facts.leaves import FOUND, ON_FRONT, leaf_keys
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.strategies.draws import drawn, seed_from
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.tree.nodes import Records
from bnb_ray.settings import Settings


@dataclass(frozen=True)
class LocalSearchSettings:
    # Its least weight on a problem without reals, where it is the main way to finish a front.
    floor_without_reals: float = 0.6
    # A leaf counts as explored after this many neighbours: the first number, plus the second for
    # each discrete variable.
    usual_effort: tuple[int, int] = (8, 4)
    # A draw that finds no new neighbour counts as this many, so that exhausted leaves fall behind.
    fruitless: int = 10
    # If fewer than this share of the draws find a new neighbour, the search rests until the
    # evaluations have grown by the same share.
    used_up: float = 0.1
    # A leaf's odds of being drawn fall with these powers of its remoteness, which is its distance
    # from the front, and of its effort, which is the number of its neighbours that were tried.
    powers: tuple[float, float] = (2.0, 8.0)
    # A leaf whose reals continuation has begun to optimise has this many times the odds, because
    # those reals also suit its neighbours.
    polished_odds: float = 3.0
    # With reals, most draws are from about this many leaves that are nearest to the front. The many
    # remote ones would otherwise outweigh them.
    leading: int = 100
    # A stride is a move that repeats the step between two good leaves, and so follows a valley.
    # The second leaf is the nearest of this many that are drawn at random.
    stride_candidates: int = 6
    # After each solve, the record of earlier moves counts for this share.
    memory: float = 0.7
    # The odds of a kind of move are this power of its success, relative to the best kind's.
    greed: float = 1.5
    # This is added to those odds, so that no kind dies out.
    rarest: float = 0.05


SETTINGS = LocalSearchSettings()


class ParetoLocalSearch(Strategy):
    """Pareto local search (Paquete, Chiarandini and Stützle, 2004).

    It prefers leaves that are near the front and little explored, and the kinds of move that have
    recently succeeded.

    Attributes:
        visits: On a problem with reals, the keys of the leaves that it has recently proposed.
        returned: The leaves and moves of the evaluated neighbours whose success is not yet judged.
        record: For each kind of move, how many were recently tried, and how many succeeded.
        resting_until: It proposes nothing until the run has spent this many evaluations.
    """

    name = "local_search"
    state_version = 3
    settings = SETTINGS
    saved = ("visits", "returned", "record", "resting_until")
    label = "neighbours"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        space = self.space
        self.visits, self.resting_until = KeySet(), 0
        self.returned: list[list[Any]] = []
        self.record = np.ones((2, len(MOVES)))
        least, per_variable = SETTINGS.usual_effort
        self._usual = least + per_variable * len(space.integers)
        beyond_binary = (space.upper - space.lower)[space.integers].max() > 1
        possible = (
            n <= len(space.integers) and (beyond_binary or style != FAR) for n, style in MOVES
        )
        self._possible = np.array(list(possible))

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return len(space.integers) > 0

    @property
    def floor(self) -> float:
        return super().floor if len(self.space.reals) else SETTINGS.floor_without_reals

    def weight(self, merit: float) -> float:
        # Where continuation traces leaves, a new leaf gains little until it is traced. The merit
        # then understates what finding it was worth.
        if (covered := self.facts.covered) > merit:
            leaves = self.facts.leaves_as_last_read()
            on_front = leaves[: leaves["remoteness"].searchsorted(ON_FRONT, "right")]
            pairs = zip(on_front["stage"].tolist(), on_front["effort"].tolist(), strict=True)
            if any(stage != FOUND and effort < self._usual for stage, effort in pairs):
                merit = covered
        return super().weight(merit)

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, space = self.facts, self.space
        if facts.spent < self.resting_until:
            return None
        leaves, count = facts.leaves(), min(size, allowance, 2 * space.assignments)
        self._judge_moves(leaves)
        picks = self._drawn(leaves, count, rng)
        strides = self._strides(leaves, picks, rng)
        # With reals, a leaf is worth another visit each time the evaluations have doubled.
        salt = facts.spent.bit_length() if len(space.reals) else 0
        X, origins, moves, visits, tried = neighbours_of(
            np.array(space.X(leaves["row"][picks]), order="C"),
            strides,
            self._odds(strides),
            space.integers,
            space.kinds,
            space.lower,
            space.upper,
            facts.seen_table,
            self.visits.table,
            table_of(self.visits.keys[:0], count),
            np.uint64(salt),
            np.uint64(seed_from(rng)),
        )
        efforts = float(SETTINGS.fruitless) * (np.arange(count) < tried)
        efforts[origins] = 1
        self.findings.append(Efforts(np.bincount(picks, efforts, len(leaves)).astype(float)))
        if len(space.reals):
            self.visits.add(visits)
        if len(X) < SETTINGS.used_up * count:
            self.resting_until = facts.spent + int(SETTINGS.used_up * facts.spent)
        return facts.new_designs(X, subjects=moves)

    def observe(self, solve: Designs, outcome: Outcome) -> None:
        self.returned.append([leaf_keys(self.space, outcome.report["rows"]), solve.subjects])

    def _judge_moves(self, leaves: Records) -> None:
        """Update the `record`. A move succeeded if its leaf is now in the better half of all."""
        better = table_of(leaves["key"][: len(leaves) // 2 + 1].copy(), 0)
        while self.returned:
            keys, moves = self.returned.pop(0)
            tried, won = (np.bincount(moves, w, len(MOVES)) for w in (None, holds(better, keys)))
            self.record = SETTINGS.memory * self.record + [tried, won]

    def _odds(self, strides: Floats) -> Floats:
        """The cumulative probabilities of the kinds of move in `MOVES`. The first is a stride."""
        (tried, won), possible = self.record, np.append(strides.any(), self._possible[1:])
        rates = (won + 0.1) / (tried + 1)
        odds = ((rates / rates[possible].max()) ** SETTINGS.greed + SETTINGS.rarest) * possible
        return np.asarray(odds.cumsum() / odds.sum())

    def _strides(self, leaves: Records, picks: Ints, rng: np.random.Generator) -> Floats:
        """For each picked leaf, the step in the ordered integers to or from a leaf nearby."""
        space, rows, count = self.space, leaves["row"], len(picks)
        spans, strides = space.upper - space.lower, np.zeros((count, space.variables))
        ordered = space.integers[space.kinds[space.integers] != UNORDERED]
        if len(wide := ordered[spans[ordered] > 2]):
            others = drawn(rng, 1 / (1 + leaves["remoteness"]), count * SETTINGS.stride_candidates)
            apart = rows[:, wide][others.reshape(count, -1)] - rows[picks[:, None], wide][:, None]
            distances = np.abs(apart / spans[wide]).sum(axis=2)
            nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
            strides[:, wide] = apart[np.arange(count), nearest] * rng.choice([-1, 1], (count, 1))
        return strides

    def _drawn(self, leaves: Records, count: int, rng: np.random.Generator) -> Ints:
        """The positions of `count` leaves, each of which is to get one neighbour."""
        remote, tired = SETTINGS.powers
        weights = (1 + leaves["remoteness"]) ** -remote
        weights *= (1 + leaves["effort"] / self._usual) ** -tired
        weights[leaves["stage"] != FOUND] *= SETTINGS.polished_odds
        if len(self.space.reals):
            weights /= (1 + np.arange(len(weights)) / SETTINGS.leading) ** 2
        return drawn(rng, weights, count)
