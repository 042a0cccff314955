"""Pareto local search over the integers, from the leaves in the pool."""

from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.model.space import UNORDERED
from bnb_ray.search.effects import Effects
from bnb_ray.search.memory import Seen, leaf_keys
from bnb_ray.search.nodes import Records
from bnb_ray.search.parts import Knowledge, Part, drawn, seed_from
from bnb_ray.search.pool import SEEN
from bnb_ray.solvers.keys import holds, table_of
from bnb_ray.solvers.neighbours import FAR, MOVES, neighbours_of
from bnb_ray.solvers.solve import Designs, Outcome, Solve

# A draw that finds no new neighbour counts as this much effort, so used-up leaves fall behind.
_FRUITLESS = 10
# With reals, most draws are from about this many of the pool's nearest leaves.
_LEADING = 100
# A stride is the way from a source to the nearest of this many other leaves in the pool.
_STRIDE_CANDIDATES = 6
# This many candidates are drawn for each one evaluated, and this share of those is taken blindly.
_SCREENED, _BLIND = 12, 0.25
# But a round of them holds at most this many numbers, or it would cost more than a cheap model.
_MOST_CANDIDATES = 150_000
# The rarest kind of move is drawn about this often, relative to the most fruitful.
_RAREST = 0.05


class _Candidates(NamedTuple):
    """Designs; for each, the source it was made from, its kind of move, and its visit key."""

    X: Floats
    origins: Ints
    moves: Ints
    visits: Keys


class Neighbours(Part):
    """Draws from the leaves nearest the front and least explored, by the moves that have paid.

    Attributes:
        under_way: For each solve in flight, the row and the move behind each of its designs.
        returned: The leaves and moves of the designs not yet compared with the pool.
        record: By kind of move, how many were tried lately, and how many led to a good leaf.
    """

    saved = ("visits", "effects", "under_way", "returned", "record", "resting_until")
    label = "neighbours"

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        # With no reals to trace, this is the main way to finish a front.
        self.floor = 0.2 if len(self.space.reals) else 0.6
        self.visits = Seen()
        self.effects = Effects(self.space)
        self.under_way: list[list[Any]] = []
        self.returned: list[list[Any]] = []
        self.record = np.ones((2, len(MOVES)))
        self.resting_until = 0
        # The effort after which a leaf counts as explored.
        self._usual = 4 * len(self.space.integers) + 8
        roomy = (self.space.upper - self.space.lower)[self.space.integers].max(initial=0) > 1
        self._possible = np.array(
            [
                changes <= len(self.space.integers) and (roomy or style != FAR)
                for changes, style in MOVES
            ]
        )

    def weight(self, merit: float) -> float:
        # With reals, a new leaf gains little until it is polished, so merit understates this part.
        unexplored = len(self.space.reals) > 0 and self.search.pool.unexplored(self._usual)
        return self.floor + max(merit, float(unexplored))

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        if search.spent < self.resting_until:
            return None
        records = search.pool.records(search.archive)
        self._judge_moves(records)
        count = min(size, left, 2 * space.assignments)
        rounds = self.effects.reach if search.summary.size else 0
        drawing = count * _SCREENED // max(rounds, 2) if rounds else count
        if rounds:
            drawing = min(drawing, max(_MOST_CANDIDATES // space.width, 200))
            count = min(count, drawing * rounds // 2)
        picks, sources, strides = self._sources(records, drawing, rng)
        claimed = table_of(self.visits.keys[:0], drawing * max(rounds, 1))
        found, tried = self._candidates(space.X(sources), strides, claimed, rng)
        efforts = _FRUITLESS * count / drawing * (np.arange(drawing) < tried)
        efforts[found.origins] = 0
        if rounds and len(found.X):
            found = self._screened(found, sources, strides, claimed, count, rng)
        efforts[found.origins] = 1
        records["effort"] += np.bincount(picks, efforts, len(records))
        if len(space.reals):
            self.visits.add(found.visits)
        if len(found.X) < count / 10:
            # The neighbourhoods are used up, and looking again is slow.
            self.resting_until = search.spent + search.spent // 10
        solve = search.fresh(found.X, subjects=np.arange(len(found.X)))
        if solve is not None:
            self.under_way.append(
                [sources[found.origins[solve.subjects]], found.moves[solve.subjects]]
            )
        return solve

    def absorb(self, solve: Designs, outcome: Outcome) -> None:
        (sources, moves), rows = self.under_way.pop(0), outcome.report["rows"]
        self.effects.learn(sources, rows)
        self.returned.append([leaf_keys(self.space, rows), moves])
        self.search.pool.offer(rows)

    def _judge_moves(self, records: Records) -> None:
        """A move has paid if its leaf is now in the better half of the pool."""
        better = table_of(records["key"][: len(records) // 2 + 1].copy(), 0)
        while self.returned:
            leaves, moves = self.returned.pop(0)
            counts = [
                np.bincount(moves, paid, len(MOVES)) for paid in (None, holds(better, leaves))
            ]
            self.record = 0.7 * self.record + counts

    def _sources(
        self, records: Records, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats]:
        """`count` draws from the pool: their places in it, their rows, and a stride for each."""
        search, space, usual = self.search, self.space, self._usual
        weights = (1 + records["remoteness"]) ** -2.0 * (1 + records["effort"] / usual) ** -8.0
        if self.effects.reach > 1:
            # Screening finds the few good moves among many, so a leaf is not soon used up.
            weights = (1 + records["remoteness"]) ** -3.0 * (1 + records["effort"] / usual) ** -1.0
        # A polished design's neighbours are the nearest to being polished themselves.
        weights[records["stage"] != SEEN] *= 3
        if len(space.reals):
            # Or the many remote leaves would together outweigh the few near ones.
            weights /= (1 + np.arange(len(weights)) / _LEADING) ** 2
        picks = drawn(rng, weights, count)
        sources = records["row"][picks]
        if len(space.reals) and search.summary.size:
            # A leaf may hold a long stretch of the front, and its neighbours differ along it.
            incumbents = search.archive.spread(min(count // 3, 200), rng.random())
            replaced = rng.permutation(count)[: count // 3]
            sources[replaced] = np.resize(incumbents, (len(replaced), space.width))

        spans, strides = space.upper - space.lower, np.zeros((count, space.variables))
        ordered = space.integers[space.kinds[space.integers] != UNORDERED]
        if len(roomy := ordered[spans[ordered] > 2]):
            others = drawn(rng, 1 / (1 + records["remoteness"]), count * _STRIDE_CANDIDATES)
            apart = records["row"][:, roomy][others.reshape(count, -1)] - sources[:, None, roomy]
            distances = np.abs(apart / spans[roomy]).sum(axis=2)
            nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
            strides[:, roomy] = apart[np.arange(count), nearest] * rng.choice([-1, 1], (count, 1))
        return picks, sources, strides

    def _candidates(
        self, X: Floats, strides: Floats, claimed: Keys, rng: np.random.Generator
    ) -> tuple[_Candidates, int]:
        """New neighbours of the designs `X`, and how many of those were tried."""
        search, space = self.search, self.space
        tried, paid = self.record
        rates = (paid + 0.1) / (tried + 1)
        possible = self._possible.copy()
        possible[0] = strides.any()
        odds = ((rates / rates[possible].max()) ** 1.5 + _RAREST) * possible
        # With reals, a leaf is worth another visit each time the evaluations have doubled.
        salt = search.spent.bit_length() if len(space.reals) else 0
        designs, origins, moves, visits, count = neighbours_of(
            np.array(X, order="C"),
            strides,
            odds.cumsum() / odds.sum(),
            space.integers,
            space.kinds,
            space.lower,
            space.upper,
            (search.seen.table, self.visits.table, claimed),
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
            leaders = np.resize(np.argsort(-scores, kind="stable")[: count // 4 + 1], len(sources))
            further, _ = self._candidates(found.X[leaders], strides, claimed, rng)
            further = further._replace(origins=found.origins[leaders[further.origins]])
            scores = np.concatenate(
                [scores, self._scores(sources[further.origins], further.X, rng)]
            )
            found = _Candidates._make(map(np.concatenate, zip(found, further, strict=True)))
        scores[: int(_BLIND * count)] = np.inf
        chosen = np.argsort(-scores, kind="stable")[:count]
        return _Candidates._make(field[chosen] for field in found)

    def _scores(self, sources: Floats, X: Floats, rng: np.random.Generator) -> Floats:
        """The guessed gap of each design, less a penalty if it looks infeasible."""
        space, errors = self.space, self.effects.errors
        rows = self.effects.guess(sources, X)
        # Noise as large as the guess's error makes a poor guess choose at random.
        rows[:, space.variables : -1] += errors * rng.standard_normal((len(X), len(errors)))
        scores = self.search.archive.gaps(space.F(rows))
        if len(space.constraint_lower):
            excess = space.excess(space.C(rows))
            stuck = excess[:, self.search.pool.repairable <= 0].sum(axis=1)
            scores -= np.where(stuck > 0, 1e6 * (1 + stuck), 0.01 * excess.any(axis=1))
        return scores
