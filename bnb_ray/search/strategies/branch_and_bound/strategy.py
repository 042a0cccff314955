"""Branch and bound as a strategy of the default search."""

import heapq

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.activity import Condition, narrowed
from bnb_ray.problem.encoding.space import UNORDERED, Space, evaluated, is_feasible
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.scheduling.budget import UNLIMITED, sized
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.solves.evolve import Evolve
from bnb_ray.search.solves.nsga2 import evolve, node_seeds
from bnb_ray.search.strategies.branch_and_bound.bounds import Bounds, log_shares
from bnb_ray.search.strategies.branch_and_bound.settings import SETTINGS
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.tree import nodes as states
from bnb_ray.search.tree.branching import MOST_CHILDREN, assignments_at, divided
from bnb_ray.settings import Settings


class BranchAndBound(Strategy):
    """BnB-NSGAII (Jaber, Lafon and Younes), with more cautious pruning than the published method.

    A node's bound is its whole estimated front. A node that looks dominated is parked, and is
    pruned only after more effort. The search alternates between the most promising node, which
    makes it dive towards a leaf, and the least explored one.

    Attributes:
        by_promise, by_neglect: Heaps of the waiting nodes, each as `[priority, node, attempts]`. An
            entry whose attempts are out of date is skipped.
        lead: The number of evaluations by which diving is ahead of its share.
    """

    name = "branch_and_bound"
    label = "tree"
    state_version = 2
    sequential = True
    settings = SETTINGS
    floor = SETTINGS.floor
    saved = ("bounds", "by_promise", "by_neglect", "lead")

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.bounds = Bounds(facts)
        self.by_promise: list[list[float]] = []
        self.by_neglect: list[list[float]] = []
        self.lead = 0.0
        self._most_nodes = facts.settings.max_nodes or UNLIMITED

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return len(space.integers) > 0

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        self._take_tree()
        if not len(self.bounds):
            self._start()
        population, generations, _ = self._effort(leaves=False)
        count = max(1, min(size, allowance) // (2 * population * generations))
        for turn in range(4):
            diving = (self.lead <= 0) != bool(turn % 2)
            chosen = self._best(count) if diving else self._most_neglected(count, size)
            if not len(chosen):
                continue
            # The nodes of one solve must all need the same kind of work, so the rest wait for
            # another turn.
            kinds = np.array([self._next_step(node) for node in chosen.tolist()])
            for node in chosen[kinds != kinds[0]].tolist():
                self._enqueue(node, 0.0)
            chosen = chosen[kinds == kinds[0]]
            if kinds[0] == "enumerate":
                solve = self._enumerated(chosen, allowance)
            elif kinds[0].startswith("again"):
                self._nodes.set_state(chosen, states.SOLVING)
                solve = self._solving(chosen, chosen, size, allowance, rng)
            else:
                solve = self._solving(*self._branched(chosen), size, allowance, rng)
            if solve is not None:
                most = SETTINGS.most_lead * size
                lead = self.lead + (diving - SETTINGS.diving) * solve.allowance
                self.lead = min(max(lead, -most), most)
                return solve
        return None

    def observe(self, solve: Evolve | Designs, outcome: Outcome) -> None:
        self._take_tree()
        nodes, report = self._nodes, outcome.report
        if isinstance(solve, Evolve):
            nodes["evaluations"][solve.subjects] += report["spent"]
            self._judge(solve.subjects, report["populations"])
            return
        np.add.at(nodes["evaluations"], solve.subjects, 1)
        for node in np.unique(solve.subjects).tolist():
            nodes.tighten(node, report["rows"][solve.subjects == node])

    def _take_tree(self) -> None:
        """Start to work on a copy of the tree, which replaces the facts' when this turn ends."""
        self._nodes = self.facts.nodes()
        self.findings.append(self._nodes)

    def _start(self) -> None:
        """Estimate the front of each node that is not closed, from the best rows that lie in it."""
        facts, space, nodes = self.facts, self.space, self._nodes
        self.bounds.cover(nodes)
        rows = facts.best(facts.population * len(nodes))
        assignments = rows[:, space.integers]
        for node in np.flatnonzero(nodes["state"] <= states.NOT_YET_FEASIBLE):
            inside = (assignments >= nodes["lower"][node]) & (assignments <= nodes["upper"][node])
            self._judge(np.array([node]), rows[inside.all(axis=1)][None, : facts.population])

    def _judge(self, which: Ints, populations: Floats) -> None:
        promise = self.bounds.judge(self._nodes, which, populations)
        for node, value in zip(which.tolist(), promise.tolist(), strict=True):
            self._enqueue(node, value)

    def _effort(self, leaves: bool) -> list[int]:
        tuning, free = self.facts.settings.tuning, len(self.space.reals) + len(self.space.integers)
        least, per_variable, most_variables = SETTINGS.generations
        return sized(
            tuning.leaf if leaves else tuning.node,
            max(SETTINGS.smallest_population, SETTINGS.population_share * self.facts.population),
            least + per_variable * min(free, most_variables),
            UNLIMITED,
        )

    def _popped(self, heap: list[list[float]], count: int) -> Ints:
        """The first `count` nodes of a heap that are still waiting."""
        state, attempts = self._nodes["state"], self.bounds["attempts"]
        found: list[int] = []
        while heap and len(found) < count:
            _, node, attempt = map(int, heapq.heappop(heap))
            waiting = states.OPEN <= state[node] <= states.NOT_YET_FEASIBLE
            if waiting and attempts[node] == attempt and node not in found:
                found.append(node)
        return np.array(found, dtype=np.int64)

    def _best(self, count: int) -> Ints:
        """The most promising open nodes.

        The archive has moved on, so their promise is tested again.
        """
        shortlist = self._popped(self.by_promise, SETTINGS.shortlist + count)
        promise = self.bounds.promise(shortlist)
        self._nodes.set_state(shortlist[promise <= 0], states.DOUBTFUL)
        order = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise > 0)]
        for index in order[count:]:
            self._enqueue(int(shortlist[index]), float(promise[index]), neglect=False)
        return shortlist[order[:count]]

    def _most_neglected(self, count: int, size: int) -> Ints:
        """Up to `count` of the least explored nodes.

        A node's next solve doubles its effort, so they may together have had `size` evaluations.
        """
        chosen = self._popped(self.by_neglect, count)
        affordable = max(1, np.searchsorted(self._nodes["evaluations"][chosen].cumsum(), size))
        for node in chosen[affordable:].tolist():
            self._enqueue(node, 0.0)
        chosen = chosen[:affordable]
        found = is_feasible(self.bounds["rows"][chosen, 0]) & (self.bounds.promise(chosen) <= 0)
        self._nodes.set_state(chosen[found], states.DOUBTFUL)
        return chosen

    def _enqueue(self, node: int, promise: float, neglect: bool = True) -> None:
        nodes, attempts = self._nodes, int(self.bounds["attempts"][node])
        # A leaf has nothing to dive into, and other strategies look after those on the front.
        inner = (nodes["lower"][node] < nodes["upper"][node]).any()
        if nodes["state"][node] == states.OPEN and inner:
            priority = -promise - SETTINGS.depth_bonus * int(nodes["depth"][node])
            heapq.heappush(self.by_promise, [priority, node, attempts])
        if neglect:
            effort = np.log2(1 + nodes["evaluations"][node]) - log_shares(nodes, node)
            heapq.heappush(self.by_neglect, [float(effort), node, attempts])

    def _next_step(self, node: int) -> str:
        nodes, attempts = self._nodes, self.bounds["attempts"][node]
        values = nodes["upper"][node] - nodes["lower"][node] + 1
        if not len(self.space.reals) and np.log(values).sum() <= np.log(SETTINGS.small_box):
            return "enumerate"
        full = len(nodes) + MOST_CHILDREN > self._most_nodes
        if nodes["state"][node] != states.OPEN or values.max(initial=1) == 1 or full:
            return f"again {attempts} {values.max(initial=1) == 1}"
        lower, upper = self._children(node)
        return f"branch {(lower == upper).all()}"

    def _children(self, node: int) -> tuple[Floats, Floats]:
        nodes, space = self._nodes, self.space
        lower, upper = nodes["lower"][node], nodes["upper"][node]
        widths = (upper - lower) / (nodes["upper"][0] - nodes["lower"][0])
        if (logs := np.isin(space.integers, space.log_integers)).any():
            whole = np.log(nodes["upper"][0, logs] / nodes["lower"][0, logs])
            widths[logs] = np.log(upper[logs] / lower[logs]) / whole
        unordered = space.kinds[space.integers] == UNORDERED
        # The variable whose range has been narrowed least is split.
        position = int((widths * np.where(unordered, SETTINGS.unordered_bonus, 1)).argmax())
        # A variable that decides whether others matter comes first.
        if undecided := self._narrowed(lower, upper)[2]:
            position = int(np.searchsorted(space.integers, undecided[0].controller))
        lowers, uppers = divided(lower, upper, position, unordered[position], logs[position])
        for low, high in zip(lowers, uppers, strict=True):
            low[:], high[:], _ = self._narrowed(low, high)
        return lowers, uppers

    def _narrowed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, list[Condition]]:
        """Narrow a node's box by the `when` conditions, as `narrowed` does for a whole box."""
        space, box = self.space, np.array([self.space.lower, self.space.upper])
        box[:, space.integers] = lower, upper
        lower, upper, undecided = narrowed(space.conditions, box[0], box[1], space.resting)
        return lower[space.integers], upper[space.integers], undecided

    def _branched(self, parents: Ints) -> tuple[Ints, Ints]:
        """The children of `parents`, and each one's parent."""
        nodes, room = self._nodes, (self._most_nodes - len(self._nodes)) // MOST_CHILDREN
        for node in parents[room:].tolist():
            self._enqueue(node, 0.0)
        parents = parents[:room]
        children = np.concatenate([nodes.add(node, *self._children(node)) for node in parents])
        nodes.set_state(parents, states.BRANCHED)
        self.bounds.cover(nodes)
        return children, nodes["parent"][children]

    def _enumerated(self, chosen: Ints, left: int) -> Solve | None:
        nodes, space = self._nodes, self.space
        boxes, owners = [np.empty((0, len(space.integers)))], [chosen[:0]]
        for node in chosen.tolist():
            lower, upper = nodes["lower"][node], nodes["upper"][node]
            count = int((upper - lower + 1).prod())
            if count > left:
                self._enqueue(node, 0.0)
                continue
            left -= count
            boxes.append(assignments_at(lower, upper, np.arange(count)))
            owners.append(np.full(count, node))
            nodes.set_state([node], states.ENUMERATED)
        X = np.tile(space.lower, (sum(map(len, boxes)), 1))
        X[:, space.integers] = np.concatenate(boxes)
        return self.facts.new_designs(X, subjects=np.concatenate(owners))

    def _solving(
        self, which: Ints, donors: Ints, wanted: int, allowance: int, rng: np.random.Generator
    ) -> Solve:
        """An NSGA-II solve for these nodes, from their `donors`' rows and the incumbents."""
        facts, space, nodes, settings = self.facts, self.space, self._nodes, self.facts.settings
        attempts = int(self.bounds["attempts"][which[0]])
        leaves = bool(nodes.are_leaves(which).all())
        size, generations, stall = self._effort(leaves)
        tuning = settings.tuning.leaf if leaves else settings.tuning.node
        had = min(nodes["evaluations"][which].max(), SETTINGS.largest_repeat * wanted)
        if (more := had / (size * generations)) > 1:
            growth = more**SETTINGS.population_growth
            size = tuning.population or min(int(size * growth), facts.population)
            generations = tuning.generations or int(generations * more / growth) + 1
        lower, upper = nodes.boxes(which)
        populations = space.void(space.sample(rng, size, lower, upper))
        self._warm_start(populations, donors, lower, upper, again=attempts > 0)
        return evolve(
            settings.solver,
            allowance=min(allowance, len(which) * size * generations),
            subjects=which,
            lower=lower,
            upper=upper,
            populations=populations,
            seeds=node_seeds(settings.seed, nodes, which, attempts + 1),
            generations=generations,
            stall=stall,
            avoid=facts.latest_keys(),
        )

    def _warm_start(
        self, populations: Floats, donors: Ints, lower: Floats, upper: Floats, again: bool
    ) -> None:
        """Put each box's incumbents and its donor's best rows into its population."""
        space = self.space
        from_archive, known, lent = (int(share * populations.shape[1]) for share in SETTINGS.warm)
        incumbents = self.facts.archive.within(lower, upper, from_archive)
        for index, donor in enumerate(donors):
            if again and self.bounds["stuck"][donor]:
                continue
            rows = np.concatenate([incumbents[index], evaluated(self.bounds["rows"][donor])])
            X = space.X(rows)
            inside = ((lower[index] <= X) & (upper[index] >= X)).all(axis=1)
            # A row outside the box is moved into it, and keeps the values of its other variables.
            moved = space.void(np.clip(X[~inside], lower[index], upper[index]))
            warm = np.concatenate([rows[inside][:known], moved[:lent]])
            populations[index, : len(warm)] = warm
