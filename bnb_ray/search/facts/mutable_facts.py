"""The facts of a run. Only its algorithm changes them; strategies read them through `Facts`."""

import math
from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import VIOLATION, Space
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.problem.evaluation.rederiving import Parts
from bnb_ray.search.facts.archive import Archive, default_limit
from bnb_ray.search.facts.counts import Counts
from bnb_ray.search.facts.findings import Efforts, Enumerated, Finding, OptionBounds, Stages
from bnb_ray.search.facts.key_set import KeySet
from bnb_ray.search.facts.leaves import Leaves
from bnb_ray.search.facts.means import Means
from bnb_ray.search.facts.sources import CoarseReader, SourceRows
from bnb_ray.search.facts.store import Store
from bnb_ray.search.scheduling.budget import UNLIMITED, budget_of
from bnb_ray.search.sentinels import without_sentinels
from bnb_ray.search.solves.base import Designs, Solve, best_of
from bnb_ray.search.state import State, Stateful
from bnb_ray.search.tree import nodes as states
from bnb_ray.search.tree.nodes import Nodes
from bnb_ray.settings import Settings


class MutableFacts(Stateful):
    """All that the evaluations have shown. `storage/checkpoint.py` has the schema of its `dump`.

    Every later release must be able to read that dump. The attributes `known`, `auxiliary` and
    `related` are not in it, because they are read from the log. Nor are `leaves`, `moved_at` and
    `idle`, which are estimates that the scheduler saves with its own disposable state.

    Attributes:
        known: The results that the user gave, which cost nothing.
        auxiliary: The user's rows that can only train a surrogate, because their designs lie
            outside the space or some of their outputs are absent.
        parts: If the problem has `derived`, a function that reads the model's own outputs from the
            log.
        related: The results of similar models.
        coarse: The ids of the coarse model's calls. `read_coarse` gives their results.
        campaign: Whether an `Optimizer` hands out the designs, so that there is no model to call.
        means: The mean outputs of a noisy model's designs. The archive then holds means too.
        keys: The keys of the designs that are evaluated, or listed in a solve in flight.
        enumerated: The number of designs, in counting order, that enumeration has covered.
        thinned: Whether the archive has ever dropped non-dominated rows.
        reproduced: Whether repeated designs gave the same values. It is None if none was repeated.
        misses: The least violating rows, for as long as none is feasible.
        option_bounds: For each branch that a surrogate has bounded, the latest verdict as in
            `OptionBounds`, followed by the evaluations that were spent when it was first reached.
        summary: What the last merge did to the archive.
        gain: The hypervolume that the last merge added. While no design is feasible, it is the
            share by which the least violation fell.
        in_flight: The solves that were asked for and are not yet told, oldest first.
        few_rounds: Whether there are so many workers that only solves of one step keep them busy.
        leaves: The most promising assignments of the discrete variables.
        moved_at: The evaluations that were spent when the front last moved noticeably.
        idle: The number of solves in a row that found no new design to evaluate.
    """

    saved = ("store", "nodes", "counts", "keys", "enumerated", "thinned", "reproduced", "misses")

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.budget = budget_of(settings) or UNLIMITED
        self.archive_limit = settings.archive_limit or default_limit(space.objectives)
        self.archive = Archive(space, self.archive_limit)
        # `bnb` learns from the store. If `sample_limit` applied to it, that would change its front.
        limit = None if settings.algorithm == "bnb" else settings.sample_limit
        self.store, self.nodes = Store(space, limit), Nodes(space)
        self.counts, self.keys = Counts(), KeySet()
        self.known, self.means = Evaluated(space.no_rows(), {}), Means(space)
        self.auxiliary, self.campaign = space.no_rows(), False
        self.parts: Callable[[], Parts] | None = None
        self.related: list[SourceRows] = []
        self.coarse = np.empty(0, dtype=np.int64)
        self.read_coarse: CoarseReader | None = None
        self.enumerated, self.thinned = 0, False
        self.reproduced: bool | None = None
        self.misses = space.no_rows()
        self.option_bounds = np.empty((0, 5), dtype=np.int64)
        self.summary, self.gain = self.archive.merge(space.no_rows()), 0.0
        self.in_flight: list[Solve] = []
        self.few_rounds = False
        self.leaves = Leaves(space, self.without_sentinels)
        self.moved_at = self.idle = 0

    @property
    def left(self) -> int:
        """The budget that is neither spent nor promised to a solve."""
        promised = sum(solve.allowance for solve in self.in_flight if not solve.coarse)
        left = self.budget - self.counts.evaluations - promised
        return left - math.ceil(round(self.coarse_spent, 9)) if self.space.coarse_cost else left

    @property
    def coarse_spent(self) -> float:
        """The cost of the coarse model's calls, including those in flight."""
        promised = sum(solve.allowance for solve in self.in_flight if solve.coarse)
        return self.space.coarse_cost * (len(self.coarse) + promised)

    @property
    def pending(self) -> Floats:
        """The designs that the solves in flight have listed for the true model."""
        return self.listed(coarse=False)

    def listed(self, coarse: bool) -> Floats:
        listed = [s.X for s in self.in_flight if isinstance(s, Designs) and s.coarse == coarse]
        return np.concatenate([np.empty((0, self.space.variables)), *listed])

    @property
    def rows(self) -> Floats:
        """The user's known rows, followed by the rows of the store."""
        known, stored = self.known.rows, self.store.rows
        return np.concatenate([known, stored]) if len(known) else stored

    @property
    def worked(self) -> int:
        """How many evaluations and known rows did not fail."""
        return self.counts.worked + len(self.known.rows) - len(self.known.failures)

    @property
    def exhausted(self) -> bool:
        """Whether every design is evaluated, or listed in a solve in flight."""
        space = self.space
        return not len(space.reals) and space.assignments in (self.enumerated, len(self.keys))

    def is_known(self, X: Floats) -> Mask:
        """Whether each design is among the user's rows."""
        return np.isin(keys_of(X), keys_of(self.space.X(self.known.rows)))

    def average(self, rows: Floats) -> bool:
        """Add `rows` to the means. If one repeats a design, rebuild the archive and return True."""
        if not (self.space.noisy and self.means.add(self.without_sentinels(rows))):
            return False
        rebuilt, means = Archive(self.space, self.archive_limit), self.means.rows
        if not rebuilt.merge(means).size:
            self.misses = best_of(self.space, means)
        self.archive.restore(*rebuilt.snapshot())
        return True

    def without_sentinels(self, rows: Floats) -> Floats:
        return without_sentinels(self.space, rows, self.store.sentinels)

    def merge(self, rows: Floats, slight: float = 0.0) -> None:
        """Offer `rows` to the archive. A point that is ahead by at most `slight` is no gain."""
        rows = self.space.canonical(rows)
        self.summary = self.archive.merge(self.without_sentinels(rows), slight)
        self.gain, self.thinned = self.summary.gain, self.thinned or self.summary.thinned
        if not self.summary.size:
            before = self.misses[:1, VIOLATION].min(initial=np.inf)
            self.misses = best_of(self.space, np.concatenate([self.misses, rows]))
            self.gain = float(1 - self.misses[0, VIOLATION] / before) if len(self.misses) else 0.0

    def accept(self, finding: Finding) -> None:
        match finding:
            case Nodes():
                self.nodes = finding
            case Enumerated(count):
                self.enumerated = count
                if count == self.space.assignments and len(self.nodes) == 1:
                    self.nodes.set_state([0], states.ENUMERATED)
            case Stages(rows, stage):
                self.leaves.settle(rows, stage)
            case Efforts(efforts):
                self.leaves.records(self.archive)["effort"] += efforts
            case OptionBounds(verdicts):
                latest = {tuple(row[:3]): row for row in self.option_bounds.tolist()}
                for row in verdicts.tolist():
                    if latest.get(tuple(row[:3]), [])[:4] != row:
                        latest[tuple(row[:3])] = [*row, self.counts.evaluations]
                self.option_bounds = np.array(sorted(latest.values()), np.int64).reshape(-1, 5)

    def dump(self) -> State:
        rows, typical = self.archive.snapshot()
        more: State = {"means": self.means.dump()} if self.space.noisy else {}
        more |= {"option_bounds": self.option_bounds} if len(self.option_bounds) else {}
        more |= {"coarse": self.coarse} if len(self.coarse) else {}
        return {"archive": {"rows": rows, "typical": typical}, **super().dump(), **more}

    def load(self, state: State) -> None:
        super().load(state)
        self.option_bounds = state.get("option_bounds", self.option_bounds)
        self.coarse = state.get("coarse", self.coarse)
        if self.space.noisy:
            self.means.load(state["means"])
        self.archive.restore(state["archive"]["rows"], state["archive"]["typical"])
        self.summary = self.archive.merge(self.space.no_rows())
