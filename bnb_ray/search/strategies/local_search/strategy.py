"""Changing a few discrete variables of the designs on or near the front."""

from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.numerics.keys import holds, table_of
from bnb_ray.numerics.neighbours import FAR, MOVES, neighbours_of
from bnb_ray.problem.encoding.space import UNORDERED, Space
from bnb_ray.search.facts.findings import Efforts
from bnb_ray.search.facts.key_set import KeySet
from bnb_ray.search.facts.leaves import FOUND, ON_FRONT, leaf_keys
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.strategies.draws import drawn, seed_from
from bnb_ray.search.strategies.local_search.effects import Effects
from bnb_ray.search.strategies.local_search.settings import SETTINGS
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.tree.nodes import Records
from bnb_ray.settings import Settings


class _Candidates(NamedTuple):
    """Neighbours, each with the position of its source, its kind of move, and its visit key."""

    X: Floats
    origins: Ints
    moves: Ints
    visits: Keys


class ParetoLocalSearch(Strategy):
    """Pareto local search (Paquete, Chiarandini and Stützle, 2004), with screening.

    It prefers leaves that are near the front and little explored, and the kinds of move that have
    recently succeeded.

    Attributes:
        returned: The leaves and moves of the evaluated neighbours whose success is not yet judged.
        record: For each kind of move, how many were recently tried, and how many led to a good
            leaf.
    """

    name = "local_search"
    state_version = 2
    settings = SETTINGS
    saved = ("visits", "effects", "returned", "record", "resting_until")
    label = "neighbours"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.visits = KeySet()
        self.effects = Effects(self.space)
        self.returned: list[list[Any]] = []
        self.record = np.ones((2, len(MOVES)))
        self.resting_until = 0
        least, per_variable = SETTINGS.usual_effort
        self._usual = least + per_variable * len(self.space.integers)
        roomy = (self.space.upper - self.space.lower)[self.space.integers].max(initial=0) > 1
        self._possible = np.array(
            [
                changes <= len(self.space.integers) and (roomy or style != FAR)
                for changes, style in MOVES
            ]
        )

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return len(space.integers) > 0

    @property
    def floor(self) -> float:
        return SETTINGS.floor_with_reals if len(self.space.reals) else SETTINGS.floor_without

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
        records = facts.leaves()
        self._judge_moves(records)
        count = min(size, allowance, 2 * space.assignments)
        rounds = self.effects.reach if facts.front_size else 0
        drawing = count * SETTINGS.screened // max(rounds, 2) if rounds else count
        if rounds:
            drawing = min(
                drawing, max(SETTINGS.most_numbers // space.width, SETTINGS.fewest_candidates)
            )
            count = min(count, drawing * rounds // 2)
        picks, sources, strides = self._sources(records, drawing, rng)
        claimed = table_of(self.visits.keys[:0], drawing * max(rounds, 1))
        found, tried = self._candidates(space.X(sources), strides, claimed, rng)
        efforts = SETTINGS.fruitless * count / drawing * (np.arange(drawing) < tried)
        efforts[found.origins] = 0
        if rounds and len(found.X):
            found = self._screened(found, sources, strides, claimed, count, rng)
        efforts[found.origins] = 1
        self.findings.append(Efforts(np.bincount(picks, efforts, len(records)).astype(float)))
        if len(space.reals):
            self.visits.add(found.visits)
        if len(found.X) < SETTINGS.used_up * count:
            self.resting_until = facts.spent + int(SETTINGS.used_up * facts.spent)
        solve = facts.new_designs(found.X)
        if solve is not None:
            kept = solve.subjects
            solve.notes = {"sources": sources[found.origins[kept]], "moves": found.moves[kept]}
        return solve

    def observe(self, solve: Designs, outcome: Outcome) -> None:
        rows = outcome.report["rows"]
        self.effects.learn(solve.notes["sources"], rows)
        self.returned.append([leaf_keys(self.space, rows), solve.notes["moves"]])

    def _judge_moves(self, records: Records) -> None:
        """Update the `record`.

        A move succeeded if its leaf is now in the better half of the leaves.
        """
        better = table_of(records["key"][: len(records) // 2 + 1].copy(), 0)
        while self.returned:
            leaves, moves = self.returned.pop(0)
            counts = [
                np.bincount(moves, paid, len(MOVES)) for paid in (None, holds(better, leaves))
            ]
            self.record = SETTINGS.memory * self.record + counts

    def _sources(
        self, records: Records, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats]:
        """Draw `count` leaves, and return their positions, their rows, and a stride for each.

        A stride is the step between the leaf and a nearby one, in the ordered integers.
        """
        facts, space, usual = self.facts, self.space, self._usual
        remote, tired = SETTINGS.screened_powers if self.effects.reach > 1 else SETTINGS.powers
        weights = (1 + records["remoteness"]) ** -remote * (1 + records["effort"] / usual) ** -tired
        weights[records["stage"] != FOUND] *= SETTINGS.polished_odds
        if len(space.reals):
            weights /= (1 + np.arange(len(weights)) / SETTINGS.leading) ** 2
        picks = drawn(rng, weights, count)
        sources = records["row"][picks]
        if len(space.reals) and facts.front_size:
            one_in, most = SETTINGS.from_archive
            incumbents = facts.archive.spread(min(count // one_in, most), rng.random())
            replaced = rng.permutation(count)[: count // one_in]
            sources[replaced] = np.resize(incumbents, (len(replaced), space.width))

        spans, strides = space.upper - space.lower, np.zeros((count, space.variables))
        ordered = space.integers[space.kinds[space.integers] != UNORDERED]
        if len(roomy := ordered[spans[ordered] > 2]):
            others = drawn(rng, 1 / (1 + records["remoteness"]), count * SETTINGS.stride_candidates)
            apart = records["row"][:, roomy][others.reshape(count, -1)] - sources[:, None, roomy]
            distances = np.abs(apart / spans[roomy]).sum(axis=2)
            nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
            strides[:, roomy] = apart[np.arange(count), nearest] * rng.choice([-1, 1], (count, 1))
        return picks, sources, strides

    def _candidates(
        self, X: Floats, strides: Floats, claimed: Keys, rng: np.random.Generator
    ) -> tuple[_Candidates, int]:
        """New neighbours of the designs `X`, and the number of those designs that it got to try."""
        facts, space = self.facts, self.space
        tried, paid = self.record
        rates = (paid + 0.1) / (tried + 1)
        possible = self._possible.copy()
        possible[0] = strides.any()
        odds = ((rates / rates[possible].max()) ** SETTINGS.greed + SETTINGS.rarest) * possible
        # With reals, a leaf is worth another visit each time the evaluations have doubled.
        salt = facts.spent.bit_length() if len(space.reals) else 0
        designs, origins, moves, visits, count = neighbours_of(
            np.array(X, order="C"),
            strides,
            odds.cumsum() / odds.sum(),
            space.integers,
            space.kinds,
            space.lower,
            space.upper,
            facts.seen_table,
            self.visits.table,
            claimed,
            np.uint64(salt),
            np.uint64(seed_from(rng)),
        )
        return _Candidates(designs, origins, moves, visits), count

    def _screened(
        self,
        found: _Candidates,
        sources: Floats,
        strides: Floats,
        claimed: Keys,
        count: int,
        rng: np.random.Generator,
    ) -> _Candidates:
        """The `count` candidates that look best. A good guess leads several steps ahead."""
        scores = self._scores(sources[found.origins], found.X, rng)
        for _ in range(self.effects.reach - 1):
            best = np.argsort(-scores, kind="stable")[: int(SETTINGS.leaders * count) + 1]
            leaders = np.resize(best, len(sources))
            further, _ = self._candidates(found.X[leaders], strides, claimed, rng)
            further = further._replace(origins=found.origins[leaders[further.origins]])
            scores = np.concatenate(
                [scores, self._scores(sources[further.origins], further.X, rng)]
            )
            found = _Candidates._make(map(np.concatenate, zip(found, further, strict=True)))
        scores[: int(SETTINGS.blind * count)] = np.inf
        chosen = np.argsort(-scores, kind="stable")[:count]
        return _Candidates._make(field[chosen] for field in found)

    def _scores(self, sources: Floats, X: Floats, rng: np.random.Generator) -> Floats:
        """The guessed gap of each design, less a penalty if it looks infeasible."""
        space, errors = (
            self.space,
            self.effects.errors[: len(self.effects.errors) - self.space.kept],
        )
        rows = self.effects.guess(sources, X)
        # Noise as large as the guess's error makes a poor guess choose at random.
        rows[:, space.outputs] += errors * rng.standard_normal((len(X), len(errors)))
        scores = self.facts.archive.gaps(space.F(rows))
        if len(space.constraint_lower):
            excess = space.excess(space.C(rows))
            stuck = excess[:, self.facts.repairable <= 0].sum(axis=1)
            slight, prohibitive = SETTINGS.penalties
            scores -= np.where(stuck > 0, prohibitive * (1 + stuck), slight * excess.any(axis=1))
        return scores
