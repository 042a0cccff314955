"""Branch and bound for the default search: halve, warm-start, bound by the whole front, park."""

import heapq

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.model.space import ORDERED, UNORDERED, evaluated, feasible
from bnb_ray.search import nodes as states
from bnb_ray.search.algorithm import UNLIMITED, sized
from bnb_ray.search.branching import assignments_at, divided
from bnb_ray.search.nodes import Table
from bnb_ray.search.parts import Knowledge, Part
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.solve import Designs, Outcome, Solve
from bnb_ray.solvers.survival import standing

# How many of a node's best rows stand for its front.
_KEPT = 8
# An all-integer box with at most this many designs is enumerated.
_SMALL_BOX = 200
# A node that is still dominated, or infeasible, after this many solves is dropped, ...
_ATTEMPTS = 3
# ... if it has also had this share of the budget times its share of all assignments, and its last
# solve closed less than this share of its distance to the front.
_DUE, _CLOSING = 0.3, 0.1
# The error of a first estimate of a node's front, scaled.
_MARGIN = 0.03
# The share of the tree's evaluations that go to its best nodes, and not to its least explored.
_DIVING = 0.3
# Each round looks at this many of the nodes at the head of its queue.
_SHORTLIST = 32


class Tree(Part):
    """Takes turns between the best node, which dives, and the least explored one.

    `estimates` has a record per node: its best `rows`, the `margin` by which its true front may
    better them, its `attempts`, and whether the last was `stuck`, so that the next starts cold.
    A node waits in two heaps, `by_promise` and `by_neglect`, as
    `[priority, node, attempts]`; an entry whose attempts are out of date is skipped.
    """

    saved = ("estimates", "by_promise", "by_neglect", "effects", "lead")
    label = "tree"
    floor = 0.2

    def __init__(self, search: Knowledge) -> None:
        super().__init__(search)
        rows = ("rows", "f8", (_KEPT, self.space.width))
        self.estimates = Table([rows, ("margin", "f8"), ("attempts", "i8"), ("stuck", "?")])
        self.by_promise: list[list[float]] = []
        self.by_neglect: list[list[float]] = []
        self.effects = np.ones(len(self.space.integers))
        # By how many evaluations diving is ahead of its share.
        self.lead = 0.0

    def measure(self, sample: Floats) -> None:
        """Learn from a random sample how much each discrete variable matters."""
        space, rows = self.space, evaluated(sample)
        if len(rows) < 4:
            return
        outputs = np.column_stack([space.F(rows), rows[:, -1]])
        ranks = np.array([np.searchsorted(np.sort(values), values) for values in outputs.T]).T
        ranks = (ranks - ranks.mean(axis=0)) / len(rows)
        for position, j in enumerate(space.integers):
            groups = 2 if space.kinds[j] == ORDERED else 4
            share = (rows[:, j] - space.lower[j] + 0.5) / (space.upper[j] - space.lower[j] + 1)
            member = (share * groups).astype(np.int64)[:, None] == np.arange(groups)
            sums = (member[:, :, None] * ranks[:, None]).sum(axis=0)
            between = (sums**2 / np.maximum(member.sum(axis=0), 1)[:, None]).sum(axis=0)
            # An unordered variable often selects a kind of design, on which the others depend.
            self.effects[position] = np.sqrt(between.max() / len(rows)) + 0.05
            self.effects[position] *= 3 if space.kinds[j] == UNORDERED else 1

    def plant(self, population: Floats) -> None:
        """Take the root's last population."""
        self.estimates.grow(1)
        self._judge(np.zeros(1, dtype=np.int64), population[None], None)

    def propose(self, size: int, left: int, rng: np.random.Generator) -> Solve | None:
        nodes = self.search.nodes
        for turn in range(4):
            diving = (self.lead <= 0) != bool(turn % 2)
            population, generations, _ = self._effort(leaves=False)
            count = max(1, min(size, left) // (2 * population * generations))
            chosen = self._best(count) if diving else self._most_neglected(count, size)
            if not len(chosen):
                continue
            # One solve has one shape, so the rest wait for another turn.
            kinds = np.array([self._next_step(node) for node in chosen.tolist()])
            for node in chosen[kinds != kinds[0]].tolist():
                self._enqueue(node, 0.0)
            chosen = chosen[kinds == kinds[0]]
            if kinds[0] == "enumerate":
                solve = self._enumerated(chosen, left)
            elif kinds[0].startswith("again"):
                nodes.set_state(chosen, states.SOLVING)
                solve = self._solving(chosen, chosen, size, left, rng)
            else:
                solve = self._solving(*self._branched(chosen), size, left, rng)
            if solve is not None:
                share = 1 - _DIVING if diving else -_DIVING
                self.lead = min(max(self.lead + share * solve.allowance, -4.0 * size), 4.0 * size)
                return solve
        return None

    def absorb(self, solve: Evolve | Designs, outcome: Outcome) -> None:
        nodes, report = self.search.nodes, outcome.report
        if isinstance(solve, Evolve):
            nodes["evaluations"][solve.subjects] += report["spent"]
            self._judge(
                solve.subjects, report["populations"], self.estimates["rows"][solve.subjects]
            )
            return
        self.search.pool.offer(report["rows"])
        np.add.at(nodes["evaluations"], solve.subjects, 1)
        for node in np.unique(solve.subjects).tolist():
            nodes.tighten(node, report["rows"][solve.subjects == node])

    def _effort(self, leaves: bool) -> list[int]:
        tuning, space = self.search.settings.tuning, self.space
        population = max(6, self.search.population // 4)
        generations = 4 + min(len(space.reals) + len(space.integers), 40) // 4
        return sized(tuning.leaf if leaves else tuning.node, population, generations, UNLIMITED)

    def _popped(self, heap: list[list[float]], count: int) -> Ints:
        """The first `count` nodes of a heap that are still waiting."""
        state, attempts = self.search.nodes["state"], self.estimates["attempts"]
        found: list[int] = []
        while heap and len(found) < count:
            _, node, attempt = map(int, heapq.heappop(heap))
            waiting = states.OPEN <= state[node] <= states.NOT_YET_FEASIBLE
            if waiting and attempts[node] == attempt and node not in found:
                found.append(node)
        return np.array(found, dtype=np.int64)

    def _best(self, count: int) -> Ints:
        """The most promising open nodes. Their bounds have aged, so they are tested again."""
        shortlist = self._popped(self.by_promise, _SHORTLIST + count)
        promise = self._promise(shortlist)
        self.search.nodes.set_state(shortlist[promise <= 0], states.DOUBTFUL)
        order = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise > 0)]
        for index in order[count:]:
            self._enqueue(int(shortlist[index]), float(promise[index]), neglect=False)
        return shortlist[order[:count]]

    def _most_neglected(self, count: int, size: int) -> Ints:
        """Up to `count` nodes, but only as many as `size` evaluations can double the effort on."""
        chosen = self._popped(self.by_neglect, count)
        affordable = max(
            1, np.searchsorted(self.search.nodes["evaluations"][chosen].cumsum(), size)
        )
        for node in chosen[affordable:].tolist():
            self._enqueue(node, 0.0)
        chosen = chosen[:affordable]
        found = (self.estimates["rows"][chosen, 0, -1] == 0) & (self._promise(chosen) <= 0)
        self.search.nodes.set_state(chosen[found], states.DOUBTFUL)
        return chosen

    def _gaps(self, rows: Floats) -> Floats:
        """The largest gap among each node's feasible `rows`; minus infinity if there is none."""
        good = rows[..., -1] == 0
        gaps = np.full(good.shape, -np.inf)
        if good.any():
            gaps[good] = self.search.archive.gaps(self.space.F(rows[good]))
        largest: Floats = gaps.max(axis=1, initial=-np.inf)
        return largest

    def _promise(self, nodes: Ints) -> Floats:
        """By how much each node's front may better the archive."""
        rows = self.estimates["rows"][nodes]
        if not self.search.summary.size:
            nearness: Floats = 1 / (2 + np.log1p(rows[:, 0, -1]))
            return nearness
        promise: Floats = self._gaps(rows) + self.estimates["margin"][nodes]
        return promise

    def _enqueue(self, node: int, promise: float, neglect: bool = True) -> None:
        nodes, attempts = self.search.nodes, int(self.estimates["attempts"][node])
        # A leaf has nothing to dive into, and the other parts look after those on the front.
        if (
            nodes["state"][node] == states.OPEN
            and (nodes["lower"][node] < nodes["upper"][node]).any()
        ):
            # Depth breaks near-ties, so that the search dives.
            priority = -promise - 1e-3 * int(nodes["depth"][node])
            heapq.heappush(self.by_promise, [priority, node, attempts])
        if neglect:
            effort = np.log2(1 + nodes["evaluations"][node]) - self._log_shares(node)
            heapq.heappush(self.by_neglect, [float(effort), node, attempts])

    def _log_shares(self, which: Ints | int) -> Floats:
        """The base-2 logarithm of each node's share of all assignments."""
        nodes = self.search.nodes
        values = nodes["upper"][which] - nodes["lower"][which] + 1
        shares: Floats = np.log2(values / (nodes["upper"][0] - nodes["lower"][0] + 1)).sum(axis=-1)
        return shares

    def _next_step(self, node: int) -> str:
        nodes, attempts = self.search.nodes, self.estimates["attempts"][node]
        values = nodes["upper"][node] - nodes["lower"][node] + 1
        if not len(self.space.reals) and np.log(values).sum() <= np.log(_SMALL_BOX):
            return "enumerate"
        full = len(nodes) + 8 > (self.search.settings.max_nodes or UNLIMITED)
        if nodes["state"][node] != states.OPEN or values.max(initial=1) == 1 or full:
            return f"again {attempts} {values.max(initial=1) == 1}"
        lower, upper = self._children(node)
        return f"branch {(lower == upper).all()}"

    def _children(self, node: int) -> tuple[Floats, Floats]:
        nodes, space = self.search.nodes, self.space
        lower, upper = nodes["lower"][node], nodes["upper"][node]
        widths = (upper - lower) / (nodes["upper"][0] - nodes["lower"][0])
        position = int((self.effects * np.sqrt(widths)).argmax())
        return divided(lower, upper, position, space.kinds[space.integers[position]] == UNORDERED)

    def _branched(self, parents: Ints) -> tuple[Ints, Ints]:
        """The children of `parents`, and each one's parent."""
        nodes = self.search.nodes
        room = (self.search.settings.max_nodes or UNLIMITED) - len(nodes)
        for node in parents[room // 8 :].tolist():
            self._enqueue(node, 0.0)
        parents = parents[: room // 8]
        children = np.concatenate([nodes.add(node, *self._children(node)) for node in parents])
        nodes.set_state(parents, states.BRANCHED)
        self.estimates.grow(len(children))
        self.estimates["rows"][children] = np.inf
        return children, nodes["parent"][children]

    def _enumerated(self, chosen: Ints, left: int) -> Solve | None:
        nodes, space = self.search.nodes, self.space
        boxes, owners = [np.empty((0, len(space.integers)))], [chosen[:0]]
        for node in chosen.tolist():
            lower, upper = nodes["lower"][node], nodes["upper"][node]
            count = int((upper - lower + 1).prod())
            if count > (left := left - len(boxes[-1])):
                self._enqueue(node, 0.0)
                boxes.append(boxes[0])
                continue
            boxes.append(assignments_at(lower, upper, np.arange(count)))
            owners.append(np.full(count, node))
            nodes.set_state([node], states.ENUMERATED)
        X = np.tile(space.lower, (sum(map(len, boxes)), 1))
        X[:, space.integers] = np.concatenate(boxes)
        return self.search.fresh(X, subjects=np.concatenate(owners))

    def _solving(
        self, nodes: Ints, donors: Ints, wanted: int, left: int, rng: np.random.Generator
    ) -> Solve:
        """An NSGA-II solve for `nodes`, started from their `donors`' rows and the incumbents."""
        search, space = self.search, self.space
        attempts = int(self.estimates["attempts"][nodes[0]])
        leaves = bool(search.nodes.are_leaves(nodes).all())
        size, generations, stall = self._effort(leaves)
        tuning = search.settings.tuning.leaf if leaves else search.settings.tuning.node
        # A node that is solved again gets as much as it has had so far, unless the tuning says.
        more = min(search.nodes["evaluations"][nodes].max(), 4 * wanted) / (size * generations)
        if more > 1:
            size = tuning.population or min(int(size * more**0.25), search.population)
            generations = tuning.generations or int(generations * more**0.75) + 1
        lower, upper = search.nodes.boxes(nodes)
        populations = space.void(space.sample(rng, size, lower, upper))
        self._warm_start(populations, donors, lower, upper, again=attempts > 0)
        return search.evolve(
            allowance=min(left, len(nodes) * size * generations),
            subjects=nodes,
            lower=lower,
            upper=upper,
            populations=populations,
            seeds=search.node_seeds(nodes, attempts + 1),
            generations=generations,
            stall=stall,
            avoid=search.seen.latest(),
        )

    def _warm_start(
        self, populations: Floats, donors: Ints, lower: Floats, upper: Floats, again: bool
    ) -> None:
        """Put each box's incumbents and its donor's best rows into its population."""
        space, size = self.space, populations.shape[1]
        incumbents = self.search.archive.within(lower, upper, size // 4)
        for index, donor in enumerate(donors):
            if again and self.estimates["stuck"][donor]:
                continue
            rows = np.concatenate([incumbents[index], evaluated(self.estimates["rows"][donor])])
            X = space.X(rows)
            inside = ((lower[index] <= X) & (upper[index] >= X)).all(axis=1)
            # Rows outside the box lend it their other variables.
            moved = space.void(np.clip(X[~inside], lower[index], upper[index]))
            warm = np.concatenate([rows[inside][: size // 2], moved[: size // 4]])
            populations[index, : len(warm)] = warm

    def _judge(self, nodes: Ints, populations: Floats, before: Floats | None) -> None:
        """Record each node's estimate, and decide whether it is open, parked or closed."""
        search, space, estimates = self.search, self.space, self.estimates
        earlier = np.full(len(nodes), -np.inf) if before is None else self._gaps(before)
        for node, rows in zip(nodes.tolist(), populations, strict=True):
            if before is not None:
                rows = np.concatenate([evaluated(estimates["rows"][node]), rows])
            order = np.argsort(standing(rows, space.variables, space.objectives), kind="stable")
            estimates["rows"][node] = np.inf
            estimates["rows"][node, : min(_KEPT, len(rows))] = rows[order[:_KEPT]]
            search.nodes.tighten(node, feasible(rows))
        estimates["attempts"][nodes] += 1
        attempts, gaps = estimates["attempts"][nodes], self._gaps(estimates["rows"][nodes])
        found = gaps > -np.inf
        progress = np.subtract(
            gaps, earlier, out=np.full(len(nodes), np.inf), where=earlier > -np.inf
        )
        # A node that closes a good part of its distance to the front may yet close the rest.
        closing = progress > np.maximum(-_CLOSING * gaps, 1e-4)
        estimates["stuck"][nodes] = ~closing & ~estimates["stuck"][nodes]
        estimates["margin"][nodes] = _MARGIN / attempts
        promise = self._promise(nodes)
        due = _DUE * search.budget * 2 ** self._log_shares(nodes)
        spent = (attempts >= _ATTEMPTS) & (search.nodes["evaluations"][nodes] >= due)
        spent &= ~(closing & found)
        leaves = search.nodes.are_leaves(nodes)
        fates = np.select(
            [
                (promise > 0) & ~(spent & leaves),
                (promise > 0) & found,
                found & spent,
                found,
                spent,
            ],
            [
                states.OPEN,
                states.SOLVED,
                states.FRONT_DOMINATED,
                states.DOUBTFUL,
                states.INFEASIBLE,
            ],
            states.NOT_YET_FEASIBLE,
        )
        search.nodes.set_state(nodes, fates)
        for node, value in zip(nodes.tolist(), promise.tolist(), strict=True):
            self._enqueue(node, value)
