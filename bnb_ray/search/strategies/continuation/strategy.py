"""Continuation as one strategy, whose operators share its part of the budget."""

import numpy as np

from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.facts.findings import Stages
from bnb_ray.search.facts.leaves import BUSY, FOUND, TRACED, leaf_keys
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.scheduling.budget import solve_size
from bnb_ray.search.scheduling.shares import Shares
from bnb_ray.search.solves.base import Outcome, Solve
from bnb_ray.search.state import State
from bnb_ray.search.strategies.continuation.curves import Curves
from bnb_ray.search.strategies.continuation.descents import Descents
from bnb_ray.search.strategies.continuation.ends import Ends
from bnb_ray.search.strategies.continuation.filling import Filling
from bnb_ray.search.strategies.continuation.polish import Local
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.search.strategies.continuation.splitting import Splitting
from bnb_ray.search.strategies.continuation.trace import Trace
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.tree.nodes import Records
from bnb_ray.settings import Settings

OPERATORS = [Ends, Filling, Splitting]


class Continuation(Strategy):
    """Predictor-corrector continuation along each leaf's front (after Hillermeier, 2001).

    It finds the ends of a leaf's front, bisects the intervals between known points until
    interpolation is accurate, and then interpolates. The leaf is then called traced. The corrector
    is sequential quadratic programming (SQP) on finite differences.

    Attributes:
        merit: Its latest merit among the strategies, or its `_trust` if that is greater.
        traced: The share of the front that lies in traced leaves.
        outdated: Whether leaves were traced since that share was measured.
    """

    name = "continuation"
    state_version = 5
    rests = False
    settings = SETTINGS
    saved = ("descents", "curves", "shares", "merit", "traced", "outdated", "started")

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.descents = Descents(facts)
        self.curves = Curves(facts, self.descents)
        self.operators = {
            kind.name: kind(facts, self.curves, self.descents)
            for kind in OPERATORS
            if kind.applies(facts.space, facts.settings)
        }
        for operator in self.operators.values():
            operator.findings = self.findings
        self.shares = Shares(self.operators)
        self.merit, self.traced, self.outdated, self.started = 1.0, 0.0, False, False
        # The leaves of a sample of the front, and the evaluations spent when it was taken.
        self._sample: tuple[int, list[int]] = (-1, [])
        powers = (SETTINGS.trust_power, SETTINGS.small_trust_power)
        self._trust_power = float(np.interp(self.descents.smallness, (0, 1), powers))

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        small = len(space.reals) <= SETTINGS.most_reals
        small &= len(space.constraint_lower) <= SETTINGS.most_constraints
        return settings.tracing and len(space.reals) > 0 and small and not space.noisy

    def weight(self, merit: float) -> float:
        if self.outdated:
            self._measure_traced()
        self.merit = max(merit, trust := self._trust)
        working = [each for name, each in self._weights().items() if self.shares.working(name)]
        factor = SETTINGS.factors[0] + trust * (SETTINGS.factors[1] - SETTINGS.factors[0])
        return self.floor + min(sum(working), factor * self.merit**SETTINGS.greed)

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        """`size` is ignored, because each operator's solves are sized by its own weight."""
        if not self.started:
            self._start()
        self._measure_traced()
        served = self.shares.serve(
            self._weights(),
            self._usual_size(allowance),
            self.facts.spent,
            lambda name, share: self.operators[name].propose(share, allowance, rng),
        )
        if served is None:
            return None
        name, solve = served
        solve.label = self.operators[name].label
        return solve

    def observe(self, solve: Solve, outcome: Outcome) -> float:
        facts, name = self.facts, next(each for each in self.operators if each in solve.advances)
        self.curves.stale |= len(facts.added_gaps) > 0
        self.outdated |= isinstance(solve, Trace) and len(solve.starts) > 0
        if isinstance(solve, Local):
            self.descents.learn(outcome.report)
        to_come = self.operators[name].observe(solve, outcome) or 0.0
        evaluations, spent, left = outcome.evaluations, facts.spent, facts.budget - facts.spent
        self.shares.settle(name, solve, evaluations, facts.gain + to_come, spent)
        self.shares.rest_if_slack(name, evaluations, self._usual_size(left), spent, left)
        # The scheduler credits this beside the hypervolume that the outcome added.
        return max(to_come, SETTINGS.assumed_gain * self._trust * facts.spacing**2 * evaluations)

    def notice(self) -> None:
        """Start afresh on the traced leaves in which another strategy beat what tracing found."""
        facts, rows = self.facts, self.facts.boldest
        self.curves.stale |= len(rows) > 0
        if not len(rows) or self.space.objectives != 2:
            return
        traced = _traced_keys(facts.leaves_as_last_read())
        rows = rows[: np.count_nonzero(facts.added_gaps > SETTINGS.significant)]
        rows = rows[[key in traced for key in leaf_keys(self.space, rows).tolist()]]
        if len(rows) and len(rows := rows[~self.curves.explain(rows)]):
            self.findings.append(Stages(rows[::-1], FOUND))

    def covers(self) -> float:
        return self.traced * self.descents.smoothness

    def dump(self) -> State:
        operators = {name: operator.dump() for name, operator in self.operators.items()}
        return {**super().dump(), "operators": operators}

    def load(self, state: State) -> None:
        super().load(state)
        for name, operator in self.operators.items():
            operator.load(state["operators"][name])

    @property
    def _trust(self) -> float:
        """How sure it is, from 0 to 1, that the leaves which it traces will stay on the front."""
        on_trial = self.facts.spent_on(Ends.label) < SETTINGS.trial * self.facts.budget
        return self.descents.smoothness * (1.0 if on_trial else self.traced**self._trust_power)

    def _measure_traced(self) -> None:
        facts, leaves, self.outdated = self.facts, self.facts.leaves_as_last_read(), False
        if self.space.objectives == 2 and facts.front_size:
            traced = _traced_keys(leaves)
            if traced and self._sample[0] != facts.spent:
                rows = facts.archive.spread(SETTINGS.sampled, 0.5)
                self._sample = (facts.spent, leaf_keys(self.space, rows).tolist())
            keys = self._sample[1]
            self.traced = sum(key in traced for key in keys) / max(len(keys), 1)

    def _start(self) -> None:
        """Mark all leaves as untraced.

        A run that resumes from another release's checkpoint has traced leaves, but not the curves.
        """
        self.started, leaves = True, self.facts.leaves()
        self.descents.recall(self.facts.rows)
        self.findings.append(Stages(leaves["row"][np.isin(leaves["stage"], [TRACED, BUSY])], FOUND))

    def _weights(self) -> dict[str, float]:
        merits = self.shares.merits()
        return {
            name: each.weight(self.merit * merits[name])
            for name, each in self.operators.items()
            if isinstance(each, Filling) or not self.facts.few_rounds
        }

    def _usual_size(self, left: int) -> int:
        facts = self.facts
        return solve_size(self.space, facts.settings, facts.budget, facts.spent, left)


def _traced_keys(leaves: Records) -> set[int]:
    return set(leaves["key"][leaves["stage"] == TRACED].tolist())
