"""A solve in the driver's window, and the journal that lets it resume part-way through."""

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.space import Space, is_void
from bnb_ray.problem.evaluation.evaluator import UNSIZED, Evaluated, Failure, joined
from bnb_ray.search.solves.base import PROBE, Designs, Outcome, Running, Solve
from bnb_ray.search.state import State


class Pending:
    """A solve that either runs whole on a worker, or steps here while its batches go out in parts.

    A solve that steps here is deterministic, so a checkpoint need not hold its inner state: on
    resuming it runs again from the start, and its journal answers in place of the model.

    Attributes:
        strict: Whether outputs of the wrong form end the run. A vectorised model then gets
            `probe_size` designs at a time.
        missing: How many designs of its present batch have no row yet.
        unsent: The places of those of them that nobody is evaluating.
        ids: For each of its designs, the `_id` under which an `Optimizer` handed it out, or 0.
    """

    def __init__(self, solve: Solve, space: Space) -> None:
        self.solve, self.space = solve, space
        self.strict = solve.label == PROBE
        self.outcome: Outcome | None = None
        self.running: Running | None = None
        self.unsent: Ints = np.empty(0, dtype=np.int64)
        self._parts: list[tuple[Ints, Evaluated]] = []
        self.missing = 0
        # What an earlier process evaluated and this one has not yet replayed, by position.
        self._positions: Ints = np.empty(0, dtype=np.int64)
        self._journal = Evaluated(space.no_rows(), {})
        self._strayed = False
        self.ids: Ints = np.empty(0, dtype=np.int64)

    @property
    def resumed(self) -> bool:
        return len(self._positions) > 0

    @property
    def arrived(self) -> int:
        """How many of its designs have been evaluated in the driver's sight."""
        if self.running is None:
            return len(self._positions)
        return self.running.evaluations + sum(len(places) for places, _ in self._parts)

    @property
    def demand(self) -> int:
        """How many workers it can use now."""
        if self.outcome is not None:
            return 0
        return self.missing if self.running else 1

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
        # `unsent` is always in order, so all of it is the batch as it stands.
        return places, wanted if len(places) == len(wanted) else wanted[places]

    def put_back(self, places: Ints) -> None:
        """Those designs were lost on their way."""
        self.unsent = np.union1d(places, self.unsent)

    def give(self, places: Ints, part: Evaluated) -> None:
        """The rows of designs that were taken."""
        self._parts.append((places, part))
        self.missing -= len(places)
        if not self.missing:
            running = self.begin()
            running.feed(self._gathered()[1])
            self._next_batch(running)

    def journal(self) -> tuple[Ints, Evaluated]:
        """All that was evaluated here, with each row's position in the solve's order."""
        if self.running is None:
            return self._positions, self._journal
        done = self.running.evaluations
        places, batch = self._gathered()
        later = np.flatnonzero(self._positions >= done + len(places) + self.missing)
        return _in_order(
            [
                (np.arange(done), Evaluated(self.running.rows(), self.running.failures)),
                (done + places, batch),
                (self._positions[later], self._journal.chosen(later)),
            ]
        )

    def dump(self, signalled: bool, unsized: bool = True) -> State:
        """Its facts: the journal, and its designs if it lists them. The solve is stored apart.

        A signal that stops a run also kills the programs it started, so then failures are left out.
        Designs whose arrays had no room are no failures, and are kept if `unsized`.
        """
        solve, (positions, (rows, failures)) = self.solve, self.journal()
        kept = np.ones(len(rows), dtype=bool)
        for index, failure in failures.items():
            kept[index] = unsized if failure.error == UNSIZED else not signalled
        return {
            "label": solve.label,
            "designs": solve.X if isinstance(solve, Designs) else None,
            "positions": positions[kept],
            "rows": rows[kept],
            "failures": [failures[index] for index in sorted(failures) if kept[index]],
            "ids": self.ids,
        }

    @classmethod
    def loaded(cls, facts: State, solve: Solve | None, space: Space) -> "Pending":
        """`solve` with the journal of a `dump`. For None, a solve that only saves those facts."""
        rows, positions, X = facts["rows"], facts["positions"], facts["designs"]
        if solve is None:
            if X is None:
                X, positions = space.X(rows).copy(), np.arange(len(rows))
            solve = Designs(allowance=len(X), label=facts["label"], X=X)
        pending, void = cls(solve, space), np.flatnonzero(is_void(rows)).tolist()
        failures = {at: Failure(*each) for at, each in zip(void, facts["failures"], strict=True)}
        pending._positions, pending._journal = positions, Evaluated(rows, failures)
        pending.ids = facts.get("ids", pending.ids)
        return pending

    def replays(self) -> bool:
        """Whether the solve asks for the designs in its journal again, and so loses none."""
        if self.resumed:
            self.begin()
        return not self._strayed

    def _gathered(self) -> tuple[Ints, Evaluated]:
        if len(self._parts) == 1 and not self.missing and not self.resumed:
            return self._parts[0]
        return _in_order([(self.unsent[:0], Evaluated(self.space.no_rows(), {})), *self._parts])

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
        same = (self.space.X(self._journal.rows[entries]) == wanted[places]).all(axis=1)
        # A design that was handed out counts as it was built.
        same |= len(self.ids) > 0
        self._strayed |= not same.all()
        self._parts.append((places[same], self._journal.chosen(entries[same])))
        self.unsent = np.setdiff1d(self.unsent, places[same])
        self.missing = len(self.unsent)


def _in_order(parts: list[tuple[Ints, Evaluated]]) -> tuple[Ints, Evaluated]:
    places = np.concatenate([each for each, _ in parts])
    order = places.argsort()
    return places[order], joined([part for _, part in parts]).chosen(order)
