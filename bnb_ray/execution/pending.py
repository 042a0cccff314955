"""A solve in the driver's window, and the transcript that lets it resume part-way through."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.space import Space, is_void
from bnb_ray.problem.evaluation.batches import Evaluated, Failure, joined
from bnb_ray.search.solves.base import SMOKE_TEST, Designs, Outcome, Running, Solve
from bnb_ray.search.state import State


class Pending:
    """A solve that runs whole on a worker, or steps in the driver while its batches go out.

    A solve is deterministic, so a checkpoint need not hold its inner state. It holds the solve's
    *transcript*: the rows that it was given so far. On resuming, the solve runs again from the
    start, and the transcript answers in place of the model.

    Attributes:
        number: Its number among the run's solves, which is `_solve` in the log. It is None for a
            check of the model, which is no part of the search.
        strict: Whether outputs of the wrong form end the run. A vectorised model then gets
            `smoke_test_size` designs at a time.
        missing: How many designs of its current batch have no row yet.
        unsent: The positions of those among them that nobody is evaluating.
        handed: For each of its designs, the `_id` under which an `Optimizer` handed it out, or 0.
    """

    def __init__(self, solve: Solve, space: Space, number: int | None = None) -> None:
        self.solve, self.space, self.number = solve, space, number
        self.strict = solve.label == SMOKE_TEST
        self.outcome: Outcome | None = None
        self.running: Running | None = None
        self.unsent: Ints = np.empty(0, dtype=np.int64)
        self._parts: list[tuple[Ints, Evaluated]] = []
        self.missing = 0
        # What an earlier process evaluated and this one has not yet replayed, by position.
        self._positions: Ints = np.empty(0, dtype=np.int64)
        self._transcript = Evaluated(space.no_rows(), {})
        self._strayed = False
        self.handed: Ints = np.empty(0, dtype=np.int64)

    @property
    def resumed(self) -> bool:
        return len(self._positions) > 0

    @property
    def arrived(self) -> int:
        """The number of its results that have reached the driver."""
        if self.running is None:
            return len(self._positions)
        return self.running.evaluations + sum(len(places) for places, _ in self._parts)

    @property
    def demand(self) -> int:
        """How many workers it can use now."""
        if self.outcome is not None:
            return 0
        return self.missing if self.running else 1

    @property
    def unused(self) -> Ints:
        """The ids in its transcript that it did not ask for again, once it has ended."""
        if not self.resumed or self.running is None:
            return self._transcript.numbers[:0]
        return np.setdiff1d(self._transcript.numbers, self.running.evaluated().numbers)

    def recall(self, positions: Ints, transcript: Evaluated) -> None:
        """Take the rows that were evaluated for these `positions` of it, before it begins."""
        self._positions, self._transcript = positions, transcript

    def finish(self, outcome: Outcome) -> None:
        """Take its `outcome`, after it has run whole on a worker."""
        self.outcome = outcome
        self.recall(np.arange(0, outcome.evaluations, self.solve.stride), outcome.sample)

    def begin(self) -> Running:
        """Start stepping here, unless it has begun."""
        if self.running is None:
            self.running = Running(self.solve, self.space)
            self._next_batch(self.running)
        return self.running

    def take(self, count: int) -> tuple[Ints, Floats]:
        """Up to `count` designs that nobody is evaluating, with their places in the batch."""
        wanted = self.begin().wanted
        assert wanted is not None
        places, self.unsent = self.unsent[:count], self.unsent[count:]
        # `unsent` is always sorted, so if all designs are taken they need no copy.
        return places, wanted if len(places) == len(wanted) else wanted[places]

    def put_back(self, places: Ints) -> None:
        """Make the designs at these `places` available again, because they were lost."""
        self.unsent = np.union1d(places, self.unsent)

    def give(self, places: Ints, part: Evaluated) -> None:
        """Give it the rows of the designs that were taken from these `places`."""
        self._parts.append((places, part))
        self.missing -= len(places)
        if not self.missing:
            running = self.begin()
            running.feed(self._gathered()[1])
            self._next_batch(running)

    def transcript(self) -> tuple[Ints, Evaluated]:
        """Its transcript: all that was evaluated, with each row's position in the solve's order."""
        if self.running is None:
            return self._positions, self._transcript
        done = self.running.evaluations
        places, batch = self._gathered()
        later = np.flatnonzero(self._positions >= done + len(places) + self.missing)
        return in_order(
            [
                (np.arange(done), self.running.evaluated()),
                (done + places, batch),
                (self._positions[later], self._transcript.chosen(later)),
            ]
        )

    def dump(self) -> State:
        """Its facts: the transcript, and its designs if it lists them.

        The solve is stored apart.
        """
        solve, (positions, batch) = self.solve, self.transcript()
        return {
            "number": self.number,
            "label": solve.label,
            "designs": solve.X if isinstance(solve, Designs) else None,
            "handed": self.handed,
            "positions": positions,
            **transcript_state(batch),
        }

    @classmethod
    def loaded(cls, facts: State, solve: Solve | None, space: Space) -> "Pending":
        """Restore the `solve` with the transcript of a `dump`.

        If `solve` is None, it makes one that only preserves the evaluations in those `facts`.
        """
        rows, positions, X = facts["rows"], facts["positions"], facts["designs"]
        if solve is None:
            if X is None:
                X, positions = space.X(rows).copy(), np.arange(len(rows))
            solve = Designs(allowance=len(X), label=facts["label"], X=X)
        pending = cls(solve, space, facts["number"])
        pending.recall(positions, transcript_in(facts))
        pending.handed = facts["handed"]
        return pending

    def replays(self) -> bool:
        """Whether the solve asks for the designs in its transcript again, and so loses none."""
        if self.resumed:
            self.begin()
        return not self._strayed

    def _gathered(self) -> tuple[Ints, Evaluated]:
        if len(self._parts) == 1 and not self.missing and not self.resumed:
            return self._parts[0]
        return in_order([(self.unsent[:0], Evaluated(self.space.no_rows(), {})), *self._parts])

    def _next_batch(self, running: Running) -> None:
        while running.wanted is not None:
            self._parts, self.missing = [], len(running.wanted)
            self.unsent = np.arange(self.missing)
            if self.resumed:
                self._replay(running.evaluations, running.wanted)
            if self.missing:
                return
            running.feed(self._gathered()[1])
        self._parts, self.unsent = [], self.unsent[:0]
        self.outcome = running.outcome()

    def _replay(self, done: int, wanted: Floats) -> None:
        entries = np.arange(*np.searchsorted(self._positions, [done, done + len(wanted)]))
        places = self._positions[entries] - done
        # On another kind of CPU, or in another release, the solve may take another path.
        same = (self.space.X(self._transcript.rows[entries]) == wanted[places]).all(axis=1)
        # A design that was handed out counts as it was built.
        same |= len(self.handed) > 0
        self._strayed |= not same.all()
        self._parts.append((places[same], self._transcript.chosen(entries[same])))
        self.unsent = np.setdiff1d(self.unsent, places[same])
        self.missing = len(self.unsent)


def transcript_state(batch: Evaluated) -> State:
    """The rows of a transcript, in the form that a `Pending.dump` has them."""
    failures = [batch.failures[index] for index in sorted(batch.failures)]
    return {"ids": batch.numbers, "rows": batch.rows, "failures": failures}


def transcript_in(state: State) -> Evaluated:
    """The reverse of `transcript_state`."""
    void = np.flatnonzero(is_void(state["rows"])).tolist()
    failures = {at: Failure(*each) for at, each in zip(void, state["failures"], strict=True)}
    return Evaluated(state["rows"], failures, state["ids"])


def in_order(parts: list[tuple[Ints, Evaluated]]) -> tuple[Ints, Evaluated]:
    """Join batches, each given with its rows' positions, into one that is sorted by position."""
    places = np.concatenate([each for each, _ in parts])
    order = places.argsort()
    return places[order], joined([part for _, part in parts]).chosen(order)
