"""What every algorithm evaluates first: a smoke test of the model, and the user's start designs."""

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import ABSENT, Space
from bnb_ray.search.admission import admitted, admitted_sample
from bnb_ray.search.facts.mutable_facts import MutableFacts
from bnb_ray.search.solves.base import SAMPLE, SMOKE_TEST, START, Designs
from bnb_ray.search.state import State, Stateful

# If this many designs fail before any succeeds, the model counts as broken. A model that works on a
# twentieth of its space is misjudged in fewer than one run in a hundred.
MOST_FAILURES = 100
# If a sample has designs that are not new, further samples of these sizes are drawn in turn.
_SPARE_DRAWS = (MOST_FAILURES, 10_000)
# Outputs count as the same within this relative tolerance, which allows for another CPU or library.
_SAME_OUTPUT = 1e-9
# An output near 0 may be off by this share of its size in other designs, through cancellation.
_CANCELLATION = 1e-13


def differing(a: Floats, b: Floats) -> Mask:
    """Which entries of two evaluations of the same designs differ by more than rounding."""
    sizes = np.abs(a).max(axis=0, where=np.abs(a) < ABSENT, initial=0)
    return ~np.isclose(a, b, rtol=_SAME_OUTPUT, atol=_CANCELLATION * sizes)


def smoke_test_size(space: Space) -> int:
    """The number of designs in the smoke test.

    It differs from the numbers of variables, objectives and constraints, so that a vectorised model
    that returns a transposed array is noticed.
    """
    taken = (space.variables, space.objectives, len(space.constraint_lower))
    return next(count for count in range(3, 7) if count not in taken)


class Opening(Stateful):
    """The solves that come before the search, and belong to no strategy.

    The first is the smoke test, in which an output of the wrong form is an error and not a failure.

    Attributes:
        smoke_tested: Whether the model was already seen to work, on known designs.
        rows: The rows that it has evaluated or trusted, and not yet handed to the search.
        designs: The user's start designs that have not yet been asked for.
        claimed: The rows of an earlier run's front. If the smoke test finds that the model still
            gives the first few, the others are trusted and cost nothing.
        trusted: The claimed rows that were trusted, until the log has recorded them.
    """

    saved = ("rows", "designs", "claimed")

    def __init__(self, facts: MutableFacts) -> None:
        self.facts, self.space = facts, facts.space
        self.smoke_tested = False
        self.rows = self.claimed = self.trusted = self.space.no_rows()
        self.designs = self.space.X(self.rows)

    def load(self, state: State) -> None:
        super().load(self.dump() | state)

    def give(self, designs: Floats, claimed: Floats) -> None:
        """Take the user's start `designs`, and the `claimed` rows of an earlier run."""
        self.rows, self.designs = self.facts.known.rows, self._affordable(self.new(designs))
        self.claimed = claimed[~self.facts.is_known(self.space.X(claimed))]

    def forget_asked(self) -> None:
        """Drop the start designs that are evaluated or in flight."""
        self.designs = self.new(self.designs)

    @property
    def has_model(self) -> bool:
        """Whether there is a model to test. A campaign of an `Optimizer` has none."""
        return not self.facts.campaign

    @property
    def under_way(self) -> bool:
        waiting = any(solve.label in (SMOKE_TEST, START) for solve in self.facts.in_flight)
        return waiting or len(self.designs) > 0

    def ask(self, left: int) -> Designs | None:
        untested = self.has_model and (len(self.claimed) > 0 or not self.smoke_tested)
        if untested and not self.facts.counts.solves and not self.facts.in_flight:
            count = min(smoke_test_size(self.space) + 1, left)
            first = np.concatenate([self.space.X(self.claimed), self.designs])[:count]
            self.designs = self.designs[max(count - len(self.claimed), 0) :]
            return self._smoke_test(first, count)
        if not len(self.designs):
            return None
        X, self.designs = self.designs[:left], self.designs[:0]
        return Designs(allowance=len(X), label=START, X=X, divisible=True)

    def further_smoke_test(self, count: int) -> Designs | None:
        """Up to `count` more random designs, while none has worked and not too many have failed."""
        count = min(count, MOST_FAILURES - (self.facts.budget - self.facts.left))
        return self.sample(count, SMOKE_TEST) if count > 0 else None

    def sample(self, count: int, label: str = SAMPLE, box: Space | None = None) -> Designs | None:
        """A solve for up to `count` random designs that `cheap` admits, or None if there are none.

        They come from the `box`, or from the whole space if no box is given. They are new, unless
        the model is noisy and no new design is left.
        """
        box = box or self.space
        X = self._drawn(self.designs[:0], count, box)
        X = X[admitted(self.space, X)]
        if not len(X) and self.space.noisy and label == SAMPLE:
            X = admitted_sample(box, self._stream(), count)
            X = X[admitted(self.space, X)]
        return (
            Designs(allowance=len(X), label=label, X=X, divisible=label == SAMPLE)
            if len(X)
            else None
        )

    def tell(self, solve: Designs, rows: Floats) -> None:
        self.rows = np.concatenate([self.rows, rows])
        if solve.label == SMOKE_TEST and len(claimed := self.claimed):
            self.claimed, count = claimed[:0], min(len(rows), len(claimed))
            needed = slice(self.space.outputs.stop)
            if not differing(rows[:count, needed], claimed[:count, needed]).any():
                self.trusted = claimed[count:]
                self.rows = np.concatenate([self.rows, self.trusted])
            else:
                designs = np.concatenate([self.space.X(claimed[count:]), self.designs])
                self.designs = self._affordable(_distinct(designs))

    def take(self) -> Floats:
        rows, self.rows = self.rows, self.rows[:0]
        return rows

    def _smoke_test(self, first: Floats, count: int) -> Designs | None:
        X = self._drawn(first, count, self.space)
        return Designs(allowance=len(X), label=SMOKE_TEST, X=X) if len(X) else None

    def _drawn(self, first: Floats, count: int, space: Space) -> Floats:
        """Up to `count` new designs: the `first`, and then random ones.

        Admitted designs go first.
        """
        rng = self._stream()
        samples = [admitted_sample(space, rng, count)]
        for draws in _SPARE_DRAWS:
            samples.append(space.canonical(space.sample(rng, draws, space.lower, space.upper)))
            X = self.new(np.concatenate([first, *samples]))
            allowed = admitted(space, X)
            if allowed.sum() >= count or self.has_model:
                break
        return X[np.argsort(~allowed, kind="stable")[:count]]

    def _stream(self) -> np.random.Generator:
        facts = self.facts
        return np.random.default_rng([facts.settings.seed, 0, 0, facts.budget - facts.left])

    def new(self, X: Floats) -> Floats:
        """Each of the designs that is neither evaluated nor listed, once."""
        X, facts = _distinct(X), self.facts
        taken = np.concatenate([self.space.X(facts.rows), facts.pending])
        return X[~np.isin(keys_of(X), keys_of(taken))]

    def _affordable(self, X: Floats) -> Floats:
        """The start designs that the budget allows.

        If there are more than it covers, an even sample is taken that leaves half of it for the
        search.
        """
        if len(X) <= (left := self.facts.left):
            return X
        return X[np.linspace(0, len(X) - 1, (left + 1) // 2).astype(np.int64)]


def _distinct(X: Floats) -> Floats:
    """Each design once, in the order of first appearance."""
    return X[np.sort(np.unique(X, axis=0, return_index=True)[1])]
