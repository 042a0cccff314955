"""Adaptive operator selection: sharing a budget by what each operator has recently gained.

An operator is a strategy, or a step of one. Its merit follows the hypervolume that it has recently
gained per evaluation. The caller turns merits into weights, and the budget is shared in proportion
to those, as in probability matching. The turns are given out by weighted fair queueing, and not by
random draws.
"""

import dataclasses
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass

from bnb_ray.search.solves.base import Solve
from bnb_ray.search.state import State, Stateful

# After each new solve of the usual size, an operator's earlier gains are multiplied by this.
_MEMORY = 0.6
# Gains fall roughly with this power of the evaluations spent, so old gains are discounted by it.
_AGEING = 2.0
# A merit is this power of the relative gain. Below 1, weaker operators keep more than their
# proportion.
_GREED = 0.7
# Gains per evaluation are averaged as this power of themselves. They fall by orders of magnitude,
# so in a plain mean one early gain would hide many solves that gained nothing.
_POWER = 0.4
# An operator with little weight gets smaller solves, down to this fraction of the usual size, so
# that trying it is cheap.
_SMALLEST_SHARE = 0.5
# An operator rests if its solve used less than this fraction of the usual size. The rest lasts for
# the same fraction of the evaluations spent, or of those left if they are fewer. It then has more
# to do at once, which saves the overhead of tiny solves.
_SLACK = 1 / 16
# A solve is charged at least a quarter of its allowance, or this many evaluations if that is less.
# Otherwise an operator with nothing to do would keep its turn for ever.
_LEAST_COST = 10
# A solve is charged its allowance in advance, up to twice the size asked for. A larger allowance is
# seldom used up, so it is divided by this number.
_RESERVE = 3


@dataclass
class _Account:
    """One operator's record.

    Attributes:
        debt: The evaluations that it was given beyond its share. Debts are paid off in proportion
            to the operators' weights.
        gain: Its recent gains, each to the power `_POWER`, weighted by their cost.
        cost: The recent evaluations that those gains took.
        date: The evaluations that the run had spent when `gain` and `cost` were last added to.
        working: False if it was passed over at its last turn, because it had no work or no weight,
            or was resting.
        resting_until: It is not asked until the run has spent this many evaluations.
    """

    debt: float = 0.0
    gain: float = 0.0
    cost: float = 0.0
    date: int = 0
    working: bool = True
    resting_until: int = 0


class Shares(Stateful):
    """Weighted fair queueing of operators, with evaluations in place of time.

    The operator with the least debt for its weight goes next. A debt never falls below 0, so an
    operator that has no work cannot save up turns.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._accounts = {name: _Account() for name in names}

    def merits(self) -> dict[str, float]:
        """Each operator's merit, from 0 to 1. An operator that has not been tried gets 1.

        It is the recent gain per evaluation over that of the best working operator, to the power
        `_GREED`.
        """
        accounts = self._accounts
        now = max([1, *(each.date for each in accounts.values())])
        rates = {
            name: (each.gain / max(each.cost, 1)) ** (1 / _POWER) * (each.date / now) ** _AGEING
            for name, each in accounts.items()
        }
        best = max([1e-300, *(rates[name] for name, each in accounts.items() if each.working)])
        return {
            name: min(rate / best, 1.0) ** _GREED if accounts[name].date else 1.0
            for name, rate in rates.items()
        }

    def working(self, name: str) -> bool:
        return self._accounts[name].working

    def serve(
        self,
        weights: Mapping[str, float],
        size: int,
        spent: int,
        propose: Callable[[str, int], Solve | None],
        awaited: Container[str] = (),
    ) -> tuple[str, Solve] | None:
        """Ask the operators in their turn to `propose(name, size)`, and return the first solve.

        Returns None if none has work, or if it is the turn of one that is `awaited` because its
        last solve is still in flight.
        """
        accounts = self._accounts
        # These are the virtual times of fair queueing.
        times = {name: accounts[name].debt / weight for name, weight in weights.items() if weight}
        idle = [name for name in weights if name not in times]
        for name in sorted(times, key=times.__getitem__):
            if name in awaited:
                return None
            wanted = max(int(size * min(max(weights[name], _SMALLEST_SHARE), 1)), 1)
            account = accounts[name]
            if spent < account.resting_until or (solve := propose(name, wanted)) is None:
                idle.append(name)
                continue
            for other, weight in weights.items():
                accounts[other].debt = max(accounts[other].debt - weight * times[name], 0)
                accounts[other].working &= other not in idle
            advance = max(min(solve.allowance, 2 * wanted), solve.allowance // _RESERVE)
            account.debt = solve.advances[name] = advance
            account.working = True
            return name, solve
        return None

    def settle(
        self, name: str, solve: Solve, evaluations: int, gain: float, spent: int, part: float = 1.0
    ) -> None:
        """Record the cost and gain of a solve that `name` proposed.

        `part` is the solve's size as a fraction of the usual size, which the caller chooses.
        """
        if name not in solve.advances:
            return
        account, memory = self._accounts[name], _MEMORY**part
        cost = max(evaluations, min(solve.allowance // 4, _LEAST_COST))
        account.gain *= memory * (account.date / max(spent, 1)) ** (_AGEING * _POWER)
        account.gain += cost * (max(gain, 0) / max(cost, 1)) ** _POWER
        account.cost, account.date = memory * account.cost + cost, spent
        account.debt = max(account.debt + cost - solve.advances[name], 0)

    def rest_if_slack(self, name: str, evaluations: int, size: int, spent: int, left: int) -> None:
        if evaluations < _SLACK * size:
            self._accounts[name].resting_until = spent + int(_SLACK * min(spent, left))

    def dump(self) -> State:
        return {name: dataclasses.asdict(each) for name, each in self._accounts.items()}

    def load(self, state: State) -> None:
        """Restore the accounts that `state` has. The others start afresh."""
        self._accounts |= {
            name: _Account(**state[name]) for name in self._accounts if name in state
        }
