"""What a run has paid for. Only its algorithm changes it; strategies read it through `Facts`."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.space import Space
from bnb_ray.search import nodes as states
from bnb_ray.search.archive import Archive, default_limit
from bnb_ray.search.budget import UNLIMITED, budget_of
from bnb_ray.search.counts import Counts
from bnb_ray.search.filler import without_filler
from bnb_ray.search.findings import Efforts, Enumerated, Finding, Stages
from bnb_ray.search.key_set import KeySet
from bnb_ray.search.leaves import Leaves
from bnb_ray.search.nodes import Nodes
from bnb_ray.search.solves.base import Designs, Solve, best_of
from bnb_ray.search.state import State, Stateful
from bnb_ray.search.store import Store
from bnb_ray.settings import Settings


class MutableFacts(Stateful):
    """Its `dump` outlives every release, and `docs/results.md` gives the schema.

    Attributes:
        keys: Of the designs evaluated, and of those that solves in flight have listed.
        enumerated: How many designs, in counting order, enumeration has covered.
        thinned: Whether the archive has ever dropped non-dominated rows.
        reproduced: Whether designs that were repeated gave the same values; None if none were.
        misses: The least violating rows, while none is feasible.
        summary: The archive after the last merge.
        gain: What that merge added: area, or the share by which the least violation fell.
        in_flight: The solves asked for and not yet told, oldest first.
        few_rounds: Whether the solve being asked for must list its designs, to keep workers busy.

    These are estimates, which the scheduler saves with its own disposable state:
        leaves: The most promising assignments of the discrete variables.
        moved_at: The evaluations spent when the front last moved by more than its resolution.
        idle: How many solves in a row evaluated nothing, because they knew all their designs.
    """

    saved = ("store", "nodes", "counts", "keys", "enumerated", "thinned", "reproduced", "misses")

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.budget = budget_of(settings) or UNLIMITED
        self.archive_limit = settings.archive_limit or default_limit(space.objectives)
        self.archive = Archive(space, self.archive_limit)
        self.store, self.nodes = Store(space), Nodes(space)
        self.counts, self.keys = Counts(), KeySet()
        self.enumerated, self.thinned = 0, False
        self.reproduced: bool | None = None
        self.misses = space.no_rows()
        self.summary, self.gain = self.archive.merge(space.no_rows()), 0.0
        self.in_flight: list[Solve] = []
        self.few_rounds = False
        self.leaves = Leaves(space)
        self.moved_at = self.idle = 0

    @property
    def left(self) -> int:
        """The budget that is neither spent nor promised to a solve."""
        promised = sum(solve.allowance for solve in self.in_flight)
        return self.budget - self.counts.evaluations - promised

    @property
    def pending(self) -> Floats:
        """The designs that the solves in flight have listed."""
        listed = [solve.X for solve in self.in_flight if isinstance(solve, Designs)]
        return np.concatenate([np.empty((0, self.space.variables)), *listed])

    def without_filler(self, rows: Floats) -> Floats:
        return without_filler(self.space, rows, self.store.filler)

    def merge(self, rows: Floats, slight: float = 0.0) -> None:
        """Offer `rows` to the archive. Gaps up to `slight` count for no gain."""
        self.summary = self.archive.merge(self.without_filler(rows), slight)
        self.gain, self.thinned = self.summary.gain, self.thinned or self.summary.thinned
        if not self.summary.size:
            before = self.misses[:1, -1].min(initial=np.inf)
            self.misses = best_of(self.space, np.concatenate([self.misses, rows]))
            self.gain = float(1 - self.misses[0, -1] / before) if len(self.misses) else 0.0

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

    def dump(self) -> State:
        rows, typical = self.archive.snapshot()
        return {"archive": {"rows": rows, "typical": typical}, **super().dump()}

    def load(self, state: State) -> None:
        super().load(state)
        self.archive.restore(state["archive"]["rows"], state["archive"]["typical"])
        self.summary = self.archive.merge(self.space.no_rows())
