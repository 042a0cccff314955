"""The default algorithm, `bnb`, in which strategies share the budget by what they gain."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from bnb_ray.arrays import Floats, Keys
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.algorithms import proof
from bnb_ray.search.algorithms.base import Algorithm
from bnb_ray.search.facts.archive import SAME_POINT
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.scheduling.budget import designs_in_flight, solve_size, surrogate_evaluations
from bnb_ray.search.scheduling.shares import Shares
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.state import State
from bnb_ray.search.strategies.protocol import MOST_IDLE_SOLVES, Strategy
from bnb_ray.search.strategies.registry import STRATEGIES
from bnb_ray.settings import Settings

# The version of the scheduler's own state. A stored state of another version is dropped.
_STATE_VERSION = 3
# Early in a run, learning from each solve matters more than keeping many under way. So the solves
# in flight together may have at most this share of the evaluations spent so far, times `window`.
_AHEAD = 1 / 32
# New rows enter the table of leaves only when a strategy reads it, or when this many are waiting.
_BACKLOG = 20_000


class Scheduler(Algorithm):
    """Decides which strategy goes next and how large its solve is, and keeps the facts."""

    def __init__(self, space: Space, settings: Settings) -> None:
        super().__init__(space, settings)
        self.view = Facts(self.facts, self._covered)
        self.strategies: dict[str, Strategy] = {
            kind.name: kind(self.view) for kind in STRATEGIES if kind.applies(space, settings)
        }
        self.shares = Shares(self.strategies)
        self.asked = 0

    def ending(self) -> str:
        if self.facts.exhausted and self.opening.has_model and not self.space.noisy:
            return "enumerated"
        return "budget" if self.facts.left <= 0 else "converged"

    def modules(self) -> list[str]:
        small = surrogate_evaluations(self.settings) >= self.facts.budget
        expected = [each for each in self.strategies.values() if each.leads or not small]
        parts = [part for each in expected for part in (each, *vars(each).values())]
        return [*super().modules(), *(type(part).__module__ for part in parts)]

    def dump(self) -> State:
        facts = self.facts
        own: State = {"asked": self.asked, "moved_at": facts.moved_at, "idle": facts.idle}
        own |= {"shares": self.shares.dump(), "leaves": facts.leaves.dump()}
        return {
            "scheduler": {"version": _STATE_VERSION, "state": own},
            "strategies": {
                name: {"version": strategy.state_version, "state": strategy.dump()}
                for name, strategy in self.strategies.items()
            },
        }

    def resume(
        self, state: State, owners: Sequence[str], replays: Callable[[int], bool]
    ) -> list[bool]:
        facts = self.facts
        kept = {
            name: stored["state"]
            for name, stored in state["strategies"].items()
            if name in self.strategies and stored["version"] == self.strategies[name].state_version
        }
        for index, owner in enumerate(owners):
            if owner in kept and not replays(index):
                del kept[owner]
        if state["scheduler"]["version"] == _STATE_VERSION:
            own = state["scheduler"]["state"]
            self.asked, facts.moved_at, facts.idle = own["asked"], own["moved_at"], own["idle"]
            self.shares.load({name: own["shares"][name] for name in kept})
            facts.leaves.load(own["leaves"])
        else:
            # The strategies' states refer to the stored leaves, so they must be dropped with them.
            kept, facts.moved_at = {}, self.view.spent
            self.change_streams()
            facts.leaves.offer(np.concatenate([facts.archive.snapshot()[0], self.view.rows]))
        for name, stored in kept.items():
            self.strategies[name].load(stored)
        return [owner in kept for owner in owners]

    def change_streams(self) -> None:
        # `asked` seeds each proposal, and no earlier search has counted this far.
        self.asked = 2**32 * (self.facts.counts.solves + len(self.facts.in_flight))

    def open(self) -> None:
        if not len(rows := self.opening.take()):
            return
        self.facts.keys.add(keys_of(self.space.X(rows)))
        self.facts.leaves.offer(rows)
        self._merge(rows[:0] if self.facts.average(rows) else rows, 0.0)

    def _ask(self, left: int, room: int | None) -> Solve | None:
        solve = self._next_solve(left, room)
        return solve or (proof.repeats(self.facts) if self.opening.has_model else None)

    def _next_solve(self, left: int, room: int | None) -> Solve | None:
        """The solve of the strategy whose turn it is. `room` is explained in `Algorithm.ask`."""
        facts, view = self.facts, self.view
        self.asked += 1
        # If `start` is an earlier run's front, the smoke test decides whether its results are
        # taken on trust. Until then, it is unclear which designs count as seen.
        if len(self.opening.claimed):
            return None
        size = solve_size(self.space, self.settings, facts.budget, view.spent, left)
        if room is None and self._full(size, left):
            return None
        rng: np.random.Generator | None = None

        def propose(name: str, size: int) -> Solve | None:
            nonlocal rng
            rng = rng or self.stream(1, self.asked)
            steady = room is not None and self.strategies[name].steady_state
            return self.proposed(left, rng, name, room if room and steady else size)

        merits = self.shares.merits()
        weights = {
            name: each.weight(merits[name])
            for name, each in self.strategies.items()
            if (view.worked or not each.needs_rows) and not (each.sequential and view.few_rounds)
        }
        for name, weight in weights.items():
            if weight == math.inf:  # This strategy runs alone.
                return propose(name, size)
        if (room is None and self._ahead(size)) or facts.idle > MOST_IDLE_SOLVES:
            return None
        busy = [name for name in weights if self.strategies[name].serial and view.promised_to(name)]
        # With `room`, no strategy is waited for: idle workers cost more than a turn out of order.
        awaited = busy if room is None else []
        if room is not None and not view.few_rounds:
            weights |= dict.fromkeys(busy, 0.0)
        served = self.shares.serve(weights, size, view.spent, propose, awaited)
        return served and served[1]

    def _full(self, size: int, left: int) -> bool:
        """Whether no strategy may add a solve to those in flight."""
        facts, view = self.facts, self.view
        # Without reals, no design may be evaluated twice. That can only be ensured while every
        # solve in flight lists its designs in advance.
        if not len(self.space.reals) and any(type(s) is not Designs for s in facts.in_flight):
            return True
        if not view.spent or view.spent >= surrogate_evaluations(self.settings):
            return False
        promised = view.promised
        return promised > 0 and promised + min(size, left) > designs_in_flight(self.settings)

    def _ahead(self, size: int) -> bool:
        """Whether enough is in flight, given that the strategies learn from each other."""
        spent = self.view.spent
        most = max(_AHEAD * spent * self.settings.window, 2 * size)
        return (
            spent >= surrogate_evaluations(self.settings)
            and len(self.facts.in_flight) * size > most
        )

    def _asked(self, solve: Solve) -> None:
        if isinstance(solve, Designs) and not (solve.strategy or solve.coarse):
            self._remember(keys_of(solve.X))

    def proposed(self, left: int, rng: np.random.Generator, name: str, size: int) -> Solve | None:
        strategy = self.strategies[name]
        solve = strategy.propose(size, left, rng)
        self._take_findings(strategy)
        if solve is not None:
            solve.strategy, solve.label = name, solve.label or strategy.label or name
            solve.filler = self.facts.store.sentinels
            if isinstance(solve, Designs):
                solve.divisible = strategy.steady_state
                if not solve.coarse:
                    self._remember(keys_of(solve.X))
        return solve

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        facts, view = self.facts, self.view
        if solve.label == proof.REPEAT:
            facts.reproduced = proof.reproduced(facts, outcome.report["rows"])
            return
        facts.idle = 0 if outcome.evaluations else facts.idle + 1
        self._remember(outcome.keys)
        found = outcome.found[:0] if facts.average(outcome.sample.rows) else outcome.found
        self._merge(found, view.slight if solve.explores else 0.0)
        if len(facts.store.sentinels):
            sample = outcome.sample._replace(rows=facts.without_sentinels(outcome.sample.rows))
            found = facts.without_sentinels(outcome.found)
            outcome = dataclasses.replace(outcome, found=found, sample=sample)
        facts.leaves.learn(solve.variations(outcome))
        to_come = 0.0
        for name, strategy in self.strategies.items():
            if name == solve.strategy:
                to_come = strategy.observe(solve, outcome) or 0.0
            else:
                strategy.notice()
            self._take_findings(strategy)
        if solve.explores:
            facts.leaves.offer(solve.candidates(outcome))
        if facts.leaves.backlog > _BACKLOG:
            facts.leaves.records(facts.archive)
        if name := solve.strategy:
            spent, left = view.spent, facts.budget - view.spent
            size = solve_size(self.space, self.settings, facts.budget, spent, left)
            steady = self.strategies[name].steady_state and not self.settings.repeatable
            part = min(solve.allowance / size, 1.0) if steady else 1.0
            self.shares.settle(name, solve, outcome.evaluations, facts.gain + to_come, spent, part)
            if self.strategies[name].rests and not (steady and outcome.evaluations):
                self.shares.rest_if_slack(name, outcome.evaluations, size, spent, left)

    def _take_findings(self, strategy: Strategy) -> None:
        while strategy.findings:
            self.facts.accept(strategy.findings.pop(0))

    def _remember(self, keys: Keys) -> None:
        # The set of keys is bounded. Enumeration counts through its designs and needs no keys for
        # them, and they would evict those of the earlier designs that it must skip.
        if not self.facts.enumerated:
            self.facts.keys.add(keys)

    def _covered(self) -> float:
        return max([strategy.covers() for strategy in self.strategies.values()])

    def _merge(self, rows: Floats, slight: float) -> None:
        facts, space = self.facts, self.space
        facts.merge(rows, slight)
        if not len(facts.summary.gaps):
            return
        facts.leaves.offer(rows[:0])  # Their distances from the front are now out of date.
        resolution = max(SAME_POINT * bool(len(space.reals)), self.view.slight)
        if facts.summary.size > facts.archive_limit / 2:
            # Thinning leaves gaps of about this size, however long the run goes on.
            thinned = 2 * facts.archive_limit ** (-1 / max(space.objectives - 1, 1))
            resolution = max(resolution, thinned)
        if facts.summary.gaps.max() > resolution:
            facts.moved_at = facts.counts.evaluations
