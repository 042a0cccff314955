"""The parts that walk the integers: neighbour search, and the sweep of a small space."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.model.space import UNORDERED
from bnb_ray.search import nodes as states
from bnb_ray.search.branching import assignments_at
from bnb_ray.search.effects import Effects
from bnb_ray.search.memory import Seen
from bnb_ray.search.parts import Knowledge, Part, drawn, seed_from
from bnb_ray.search.pool import SEEN
from bnb_ray.solvers.keys import keys_of, table_of
from bnb_ray.solvers.neighbours import neighbours_of
from bnb_ray.solvers.solve import Designs, Outcome, Solve

# A draw that finds no new neighbour counts as this much effort, so used-up leaves fall behind.
_FRUITLESS = 10
# A stride is the way from a source to the nearest of this many other leaves in the pool.
_STRIDE_CANDIDATES = 6
# This many candidates are drawn for each one evaluated, and this share of those is taken blindly.
_SCREENED, _BLIND = 12, 0.25
# But a round of candidates holds at most this many numbers, or it would cost more than a cheap model.
_MOST_CANDIDATES = 100_000


class Neighbours(Part):
    """Pareto local search around the leaves in the pool, nearest to the front first."""

    saved = ("visits", "effects", "sources", "resting_until")
    label = "neighbours"
    floor = 0.2

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        self.visits = Seen()
        self.effects = Effects(self.space)
        # For each solve in flight, the row that each of its designs was made from.
        self.sources: list[Floats] = []
        self.resting_until = 0

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        search, space = self.search, self.space
        if search.spent < self.resting_until:
            return None
        records = search.pool.records(search.archive)
        count = min(size, left, 2 * space.assignments)
        rounds = self.effects.reach if search.summary.size else 0
        drawing = min(
            count * max(1, _SCREENED * min(rounds, 1) // max(rounds, 2)),
            max(count, _MOST_CANDIDATES // space.width),
        )
        usual = 4 * len(space.integers) + 8
        weights = (1 + records["remoteness"]) ** -3.0 * (1 + records["effort"] / usual) ** -2.0
        # A polished design's neighbours are the nearest to being polished themselves.
        weights[records["stage"] != SEEN] *= 3
        picks = drawn(rng, weights, drawing)
        sources = records["row"][picks]
        if len(space.reals) and search.summary.size:
            # A leaf may hold a long stretch of the front, and its neighbours differ along it.
            incumbents = search.archive.spread(min(drawing // 3, 200), rng.random())
            replaced = rng.permutation(drawing)[: drawing // 3]
            sources[replaced] = np.resize(incumbents, (len(replaced), space.width))
        strides = self._strides(space.X(sources), space.X(records["row"]), weights, rng)
        claimed = table_of(self.visits.keys[:0], drawing * max(rounds, 1))
        X, origins, visits, tried = self._neighbours(space.X(sources), strides, claimed, rng)
        efforts = _FRUITLESS * count / drawing * (np.arange(drawing) < tried)
        efforts[origins] = 0
        chosen = np.arange(min(len(X), count))
        if rounds and len(X) > count:
            scores = self._scores(sources[origins], X, rng)
            # Where the guess is good, it leads several steps ahead without any evaluation.
            for _ in range(rounds - 1):
                leaders = np.resize(np.argsort(-scores, kind="stable")[: count // 4 + 1], drawing)
                further, via, more, _ = self._neighbours(X[leaders], strides, claimed, rng)
                starts = origins[leaders[via]]
                scores = np.concatenate([scores, self._scores(sources[starts], further, rng)])
                X, origins = np.concatenate([X, further]), np.concatenate([origins, starts])
                visits = np.concatenate([visits, more])
            scores[: int(_BLIND * count)] = np.inf
            chosen = np.argsort(-scores, kind="stable")[:count]
        efforts[origins[chosen]] = 1
        records["effort"] += np.bincount(picks, efforts, len(records))
        if len(space.reals):
            self.visits.add(visits[chosen])
        if len(chosen) < count / 10:
            # The neighbourhoods are used up, and looking again is slow.
            self.resting_until = search.spent + search.spent // 10
        solve = search.fresh(X[chosen], subjects=origins[chosen])
        if solve is not None:
            self.sources.append(sources[solve.subjects])
        return solve

    def absorb(self, solve: Designs, outcome: Outcome) -> None:
        self.effects.learn(self.sources.pop(0), outcome.report["rows"])
        self.search.pool.offer(outcome.report["rows"])

    def _neighbours(
        self, X: Floats, strides: Floats, claimed: Keys, rng: np.random.Generator
    ) -> tuple[Floats, Ints, Keys, int]:
        search, space = self.search, self.space
        # With reals, a leaf is worth another visit each time the evaluations have doubled.
        salt = search.spent.bit_length() if len(space.reals) else 0
        return neighbours_of(
            np.array(X, order="C"),
            strides,
            space.integers,
            space.kinds,
            space.lower,
            space.upper,
            search.seen.table,
            self.visits.table,
            claimed,
            np.uint64(salt),
            np.uint64(seed_from(rng)),
        )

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

    def _strides(
        self, sources: Floats, leaves: Floats, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        """For each source, the way to or from a nearby leaf. Zero where no integer has room."""
        space, strides = self.space, np.zeros(sources.shape)
        spans = space.upper - space.lower
        roomy = space.integers[
            (spans[space.integers] > 2) & (space.kinds[space.integers] != UNORDERED)
        ]
        if len(roomy):
            others = drawn(rng, weights, len(sources) * _STRIDE_CANDIDATES).reshape(
                len(sources), -1
            )
            apart = leaves[:, roomy][others] - sources[:, None, roomy]
            distances = np.abs(apart / spans[roomy]).sum(axis=2)
            nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
            signs = rng.choice([-1.0, 1.0], (len(sources), 1))
            strides[:, roomy] = apart[np.arange(len(sources)), nearest] * signs
        return strides


class Sweep(Part):
    """Every design of an all-integer problem that has not been evaluated, in counting order."""

    saved = ("position",)
    label = "enumeration"
    floor = 0.0

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        self.position = 0

    @property
    def done(self) -> bool:
        return self.position == self.space.assignments

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        space, search, solve = self.space, self.search, None
        box = (space.lower[space.integers], space.upper[space.integers])
        while solve is None and not self.done:
            end = min(self.position + max(size, 1_000), space.assignments)
            X = np.tile(space.lower, (end - self.position, 1))
            X[:, space.integers] = assignments_at(*box, np.arange(self.position, end))
            new = np.flatnonzero(~search.seen.holds(keys_of(X)))
            if len(new) > min(size, left):
                end = self.position + int(new[min(size, left)])
                new = new[: min(size, left)]
            self.position = end
            if len(new):
                # Not entered in `seen`, which could then forget the designs still to be skipped.
                solve = Designs(allowance=len(new), X=X[new])
            elif not left:
                break
        if self.done and len(search.nodes) == 1:
            search.nodes.set_state([0], states.ENUMERATED)
        return solve
