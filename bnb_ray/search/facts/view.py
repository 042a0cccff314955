"""The read-only view through which strategies see the facts."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints, Keys, Mask
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.numerics.nsga2.survival import standing
from bnb_ray.problem.encoding.space import evaluated
from bnb_ray.problem.evaluation.rederiving import Parts
from bnb_ray.search.facts.archive import Archive
from bnb_ray.search.facts.means import Means
from bnb_ray.search.facts.mutable_facts import MutableFacts
from bnb_ray.search.facts.sources import MOST_RANKED, SourceRows
from bnb_ray.search.scheduling.budget import surrogate_evaluations
from bnb_ray.search.solves.base import Designs
from bnb_ray.search.tree.nodes import Nodes, Records

Array = TypeVar("Array", bound=NDArray[Any])

# Exploring ends once the evaluations have grown by this factor since the front last moved.
_PATIENCE = 20
# It never ends before this many evaluations, times one more than the number of real variables.
_LEAST_PER_REAL = 10_000
# Each assignment of the discrete variables adds `_LEAST_PER_ASSIGNMENT` evaluations to that
# minimum, up to `_LEAST_FOR_ASSIGNMENTS` in all.
_LEAST_PER_ASSIGNMENT, _LEAST_FOR_ASSIGNMENTS = 50, 200_000
# If a tenth of n evaluations goes to filling a front, its spacing is about this number over n.
_EARLY_SPACING = 5.0


class Front:
    """The queries of `Archive`, which documents them, without the methods that change it."""

    def __init__(self, archive: Archive) -> None:
        self.gaps, self.worth, self.dents = archive.gaps, archive.worth, archive.dents
        self.spread, self.within = archive.spread, archive.within


class Facts:
    """A live view of the facts. Each array that it gives is a copy, or cannot be written to.

    The argument `covered` computes the property of that name, which only the strategies know.
    """

    def __init__(self, facts: MutableFacts, covered: Callable[[], float]) -> None:
        self._facts, self._covered = facts, covered
        self.space, self.settings = facts.space, facts.settings
        self.budget, self.archive_limit = facts.budget, facts.archive_limit
        self._least = _LEAST_PER_REAL * (1 + len(self.space.reals))
        self._least += min(_LEAST_PER_ASSIGNMENT * self.space.assignments, _LEAST_FOR_ASSIGNMENTS)

    # The counts.

    @property
    def spent(self) -> int:
        return self._facts.counts.evaluations

    def spent_on(self, label: str) -> int:
        return self._facts.counts.spent.get(label, 0)

    @property
    def left(self) -> int:
        """The budget that is neither spent nor promised to a solve."""
        return self._facts.left

    @property
    def promised(self) -> float:
        """The most that the solves in flight may cost."""
        cost = self.space.coarse_cost
        return sum(each.allowance * (cost if each.coarse else 1) for each in self._facts.in_flight)

    @property
    def worked(self) -> int:
        """How many of the evaluations, and of the user's known rows, did not fail."""
        return self._facts.worked

    @property
    def exhausted(self) -> bool:
        """Whether every design is evaluated, or listed in a solve in flight."""
        return self._facts.exhausted

    def promised_to(self, strategy: str) -> int:
        """The summed allowances of that strategy's solves in flight."""
        return sum(each.allowance for each in self._facts.in_flight if each.strategy == strategy)

    @property
    def pending(self) -> Floats:
        """The designs that the solves in flight have listed."""
        return self._facts.pending

    @property
    def few_rounds(self) -> bool:
        """Whether there are so many workers that they will spend the budget in a few rounds.

        A solve that takes many steps, one after another, could then not end.
        """
        return self._facts.few_rounds

    @property
    def campaign(self) -> bool:
        """Whether an `Optimizer` hands the designs out, as many at a time as it is asked for."""
        return self._facts.campaign

    @property
    def idle(self) -> int:
        """The number of solves in a row that found no new design to evaluate."""
        return self._facts.idle

    @property
    def enumerated(self) -> int:
        """How many designs, in counting order, enumeration has covered."""
        return self._facts.enumerated

    # The store, and the keys of all designs.

    @property
    def rows(self) -> Floats:
        """The user's known rows, and then the store's in order.

        The row of a failed design is void, and sentinels are replaced by ABSENT.
        """
        return _frozen(self._facts.without_sentinels(self._facts.rows))

    @property
    def given(self) -> int:
        """How many of the `rows` are the user's."""
        return len(self._facts.known.rows)

    @property
    def auxiliary(self) -> Floats:
        """Rows that are not results of this problem, but from which a surrogate can learn."""
        rows = self._facts.auxiliary
        return _frozen(rows if surrogate_evaluations(self.settings) else rows[:0])

    def parts_of(self, X: Floats) -> Parts | None:
        """The parts, which are the outputs that the problem's `derived` reads, at the designs `X`.

        Designs that failed are left out. It is None if the problem has no `derived`.
        """
        if self._facts.parts is None:
            return None
        parts = self._facts.parts()
        return parts.chosen(np.isin(keys_of(parts.X), keys_of(X)))

    @property
    def examples(self) -> int:
        """How many rows there are to learn from: those that `worked`, and the `auxiliary` ones."""
        return self.worked + len(evaluated(self.auxiliary))

    @property
    def means(self) -> Means:
        """The mean outputs of a noisy model's designs."""
        means = Means(self.space)
        means.load({name: _frozen(each) for name, each in self._facts.means.dump().items()})
        return means

    def best(self, count: int) -> Floats:
        """Up to `count` distinct rows, none void, best first in NSGA-II's order."""
        space, latest = self.space, self.rows[-max(MOST_RANKED, 2 * count) :]
        misses = self._facts.without_sentinels(self._facts.misses)
        rows = np.concatenate([self.archive.spread(count), misses, evaluated(latest)])
        rows = rows[first_of_equals(keys_of(space.X(rows)))]
        order = np.argsort(standing(rows, space.variables, space.objectives), kind="stable")
        return rows[order[:count]]

    @property
    def seen_count(self) -> int:
        return len(self._facts.keys)

    @property
    def seen_table(self) -> Keys:
        """The hash table of the designs that are evaluated, or listed in a solve in flight."""
        return _frozen(self._facts.keys.table)

    def latest_keys(self) -> Keys:
        """The latest keys in that table, as many as are worth sending with a solve."""
        return self._facts.keys.latest()

    def seen(self, X: Floats) -> Mask:
        return self._facts.keys.holds(keys_of(self.space.canonical(X)))

    def new_designs(self, X: Floats, subjects: Ints | None = None) -> Designs | None:
        """A solve that evaluates each design of `X` that was not yet seen, or None if all were.

        `subjects` has a number for each design, by which the strategy will recognise it in the
        outcome. By default that is its position in `X`.
        """
        keys = keys_of(X := self.space.canonical(X))
        new = np.flatnonzero(~self._facts.keys.holds(keys) & first_of_equals(keys))
        chosen = new if subjects is None else subjects[new]
        return Designs(allowance=len(new), X=X[new], subjects=chosen) if len(new) else None

    # The sources that are only roughly right.

    @property
    def related(self) -> list[SourceRows]:
        return list(self._facts.related) if surrogate_evaluations(self.settings) else []

    @property
    def coarse_cost(self) -> float:
        """The cost of a call of the coarse model, or 0 if that model is not to be called.

        It is not called if the budget covers every design, since the front can then be proven.
        """
        provable = not len(self.space.reals) and self.space.assignments <= self.budget
        unused = provable or self.campaign or not surrogate_evaluations(self.settings)
        return 0.0 if unused else self.space.coarse_cost

    @property
    def coarse_spent(self) -> float:
        """The cost of the coarse model's calls, including those in flight."""
        return self._facts.coarse_spent

    @property
    def coarse_pending(self) -> Floats:
        """The designs that are in flight for the coarse model."""
        return self._facts.listed(coarse=True)

    def coarse(self) -> SourceRows | None:
        """The coarse model's results in order, with a void row for each failure."""
        read, ids = self._facts.read_coarse, self._facts.coarse
        return read(ids) if read and len(ids) else None

    # The archive.

    @property
    def archive(self) -> Front:
        return Front(self._facts.archive)

    @property
    def front_size(self) -> int:
        return self._facts.summary.size

    @property
    def scale(self) -> Floats:
        """The extent of the front in each objective. Gaps and spacings are shares of it."""
        return self._facts.summary.scale.copy()

    @property
    def gain(self) -> float:
        """The hypervolume that the latest outcome gained.

        While no design is feasible, it is the relative fall of the least violation.
        """
        return self._facts.gain

    @property
    def added_gaps(self) -> Floats:
        """How far each point that the latest outcome added was ahead of the archive."""
        return _frozen(self._facts.summary.gaps)

    @property
    def boldest(self) -> Floats:
        """The few rows of the latest outcome that were furthest ahead, in that order."""
        return _frozen(self._facts.summary.boldest)

    # The tree and its leaves.

    def nodes(self) -> Nodes:
        """A copy of the tree. A strategy that changes it must hand it in as a finding."""
        return self._facts.nodes.copy()

    def leaves(self) -> Records:
        """The best design and the stage of each promising leaf, nearest the front first."""
        return _frozen(self._facts.leaves.records(self._facts.archive))

    def leaves_as_last_read(self) -> Records:
        """The `leaves` as they were last read, which saves the cost of refreshing them."""
        return _frozen(self._facts.leaves.as_last_read)

    # Estimates that follow from the above.

    @property
    def population(self) -> int:
        """The size of a population. It grows with the budget, the variables and the objectives."""
        free = len(self.space.reals) + len(self.space.integers)
        wanted = 0.2 * math.sqrt(self.budget) + min(free, 50) / 2 + 4 * (self.space.objectives - 2)
        return int(min(max(wanted, 8), 96))

    @property
    def settled(self) -> bool:
        """Whether the front has stood still for so long that exploring is given up."""
        spent = self.spent
        return (
            spent > self._least and spent > _PATIENCE * self._facts.moved_at and self.front_size > 0
        )

    @property
    def finest(self) -> float:
        """The spacing that a two-objective front can have by the end of the budget."""
        return 0.5 / min(self.archive_limit, max(self.budget / 2, 50))

    @property
    def spacing(self) -> float:
        """The spacing to aim for now. Closer points would be wasted if a better leaf turned up."""
        return max(self.finest, _EARLY_SPACING / max(self.spent, 1))

    @property
    def covered(self) -> float:
        """The share of the front whose small gaps some strategy will close in any case."""
        return self._covered()

    @property
    def slight(self) -> float:
        """The largest step ahead of the front that is mere rounding, or would come in any case."""
        return 1e-9 * bool(len(self.space.reals)) + 2 * self.spacing * self.covered


def _frozen(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
