"""BnB-NSGAII as Jaber, Lafon and Younes published it, and its baseline, the root solve alone."""

import dataclasses
import math
from typing import cast

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.errors import InputError
from bnb_ray.numerics.nsga2.survival import standing
from bnb_ray.problem.encoding.space import Space, evaluated, feasible, is_feasible, is_void
from bnb_ray.search.algorithms.base import Algorithm
from bnb_ray.search.scheduling.budget import UNLIMITED, sized
from bnb_ray.search.solves.base import Designs, Outcome, Solve
from bnb_ray.search.solves.evolve import Evolve
from bnb_ray.search.solves.nsga2 import evolve, node_seeds
from bnb_ray.search.state import State
from bnb_ray.search.tree import nodes as states
from bnb_ray.search.tree.branching import assignments_at, fixed
from bnb_ray.search.tree.nodes import Nodes
from bnb_ray.settings import DEFAULT_EVALUATIONS, Settings

# Several boxes share a solve, so that their populations make a batch of about this many designs.
_BATCH = 2_000
# How many nodes past the cursor are examined at once.
_LOOK_AHEAD = 8_192
_LABELS = {"root": "root", "node": "nodes", "leaf": "leaves"}


class Paper(Algorithm):
    """The published tree search, which goes breadth first and prunes by the ideal point.

    A node gets one child for each value of the next free integer. Nodes are numbered as they are
    made, so the table serves as the queue. `cursor` is the node that is being branched, and `made`
    counts the children that it already has. A child is made only when it is about to be solved.
    """

    saved = ("efforts", "cursor", "made", "unfinished")

    def __init__(self, space: Space, settings: Settings) -> None:
        if space.noisy:
            raise InputError(
                f"algorithm={settings.algorithm} evaluates as published, and repeats no design: "
                "use algorithm=bnb for a problem with noisy=True"
            )
        super().__init__(space, settings)
        budget = self.facts.budget
        self.efforts = self._efforts(DEFAULT_EVALUATIONS if budget == UNLIMITED else budget)
        self.cursor = self.made = 0
        # `waiting` has the solves that are to be continued. `unfinished` has the populations of
        # every solve that ran out of allowance, by the number of its first node.
        self.waiting: list[Evolve] = []
        self.unfinished: dict[str, Floats] = {}

    @property
    def nodes(self) -> Nodes:
        return self.facts.nodes

    def dump(self) -> State:
        """Unlike a strategy's, this state cannot be dropped: a change to it needs a migration."""
        return {**super().dump(), "waiting": [solve.dump() for solve in self.waiting]}

    def load(self, state: State) -> None:
        super().load(state)
        self.waiting = [cast(Evolve, Solve.loaded(solve)) for solve in state["waiting"]]

    def _efforts(self, budget: int) -> dict[str, list[int]]:
        tuning = self.settings.tuning
        size = np.clip(budget**0.5 / 3, 8, 100)
        return {
            "root": sized(tuning.root, size, max(2, budget / 10 / size), 50),
            "node": sized(tuning.node, max(6, size / 5), 10, 10),
            "leaf": sized(tuning.leaf, max(6, size / 4), 20, 20),
        }

    def open(self) -> None:
        opening, smoke_tested = self.opening, self.facts.counts.solves > 0
        if opening.under_way or not smoke_tested or not len(evaluated(opening.rows)):
            return
        rows, root = opening.take(), np.zeros(1, dtype=np.int64)
        if not len(self.space.reals) and not len(self.space.integers):
            self._judge(root, rows[None, :1])
            return
        solve = self._solve(root, "root")
        order = np.argsort(standing(rows, self.space.variables, self.space.objectives), stable=True)
        best = rows[order[~is_void(rows[order])]][: self.efforts["root"][0]]
        solve.populations[0, : len(best)] = best
        self.waiting, self.unfinished = [solve], {"0": best}

    def _ask(self, left: int, room: int | None) -> Solve | None:
        if self.waiting:
            return self._allowed(self.waiting.pop(0), left)
        space, depth = self.space, self._next_depth()
        if depth is None:
            return None
        level = "leaf" if depth == len(space.integers) else "node"
        size, generations, _ = self.efforts[level]
        free = space.integers[depth:]
        designs = math.prod(int(span) + 1 for span in (space.upper - space.lower)[free])
        if len(space.reals) or designs > min(size, left):
            count = min(left // (size * generations), min(_BATCH, self.most_per_solve) // size)
            return self._allowed(self._solve(self._children(depth, max(1, count)), level), left)
        # A box with no more designs than a population is enumerated. A leaf then costs one
        # evaluation.
        children = self._children(depth, max(1, min(left, 4 * _BATCH) // designs))
        X = self.nodes.boxes(children)[0].repeat(designs, axis=0)
        X[:, free] = assignments_at(
            space.lower[free], space.upper[free], np.arange(len(X)) % designs
        )
        return Designs(
            allowance=len(X), label=_LABELS[level], subjects=children, offer_all=False, X=X
        )

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        nodes, report = solve.subjects, outcome.report
        if not len(nodes):
            # These evaluations were made before the run was killed, by solves that were not saved.
            self.facts.merge(outcome.found)
            return
        if isinstance(solve, Designs):
            self.nodes["evaluations"][nodes] = len(solve.X) // len(nodes)
            self._judge(nodes, report["rows"].reshape(len(nodes), -1, self.space.width))
            return
        solve = cast(Evolve, solve)
        self.nodes["evaluations"][nodes] += report["spent"]
        self.unfinished.pop(str(nodes[0]), None)
        populations = report["populations"]
        if ((report["generation"] < solve.generations) & (report["stalled"] < solve.stall)).any():
            carried = {name: report[name] for name in ("populations", "generation", "stalled")}
            self.waiting.append(dataclasses.replace(solve, **carried))
            self.unfinished[str(nodes[0])] = populations.reshape(-1, self.space.width)
        else:
            self._judge(nodes, populations)

    def provisional(self) -> Floats:
        return np.concatenate(
            [super().provisional(), self.facts.known.rows, *self.unfinished.values()]
        )

    def ending(self) -> str:
        if len(self.opening.rows) or self.waiting or self._next_depth() is not None:
            return "budget"
        if self.nodes.count("open"):
            return "max_nodes"
        return "converged"

    def _next_depth(self) -> int | None:
        """Move the cursor to the next node to branch, and return the depth of its children.

        Returns None if no node can be branched for now.
        """
        state = self.nodes["state"]
        while self.cursor < len(state) and state[self.cursor] not in (states.OPEN, states.SOLVING):
            ahead = np.flatnonzero(state[self.cursor : self.cursor + _LOOK_AHEAD] <= states.OPEN)
            self.cursor = (
                self.cursor + int(ahead[0])
                if len(ahead)
                else min(self.cursor + _LOOK_AHEAD, len(state))
            )
        full = len(state) >= (self.settings.max_nodes or UNLIMITED)
        if full or self.cursor == len(state) or state[self.cursor] == states.SOLVING:
            return None
        return int(self.nodes["depth"][self.cursor]) + 1

    def _children(self, depth: int, count: int) -> Ints:
        """Make up to `count` children at `depth`, from as many open nodes as that takes."""
        nodes, variable = self.nodes, depth - 1
        count = min(count, (self.settings.max_nodes or UNLIMITED) - len(nodes))
        ahead = slice(self.cursor, self.cursor + _LOOK_AHEAD)
        state = nodes["state"][ahead]
        ready = np.logical_and.accumulate(
            (state != states.SOLVING) & (nodes["depth"][ahead] < depth)
        )
        parents = self.cursor + np.flatnonzero(ready & (state == states.OPEN))
        values = int(nodes["upper"][0, variable] - nodes["lower"][0, variable]) + 1
        numbers = np.arange(self.made, min(self.made + count, len(parents) * values))
        which = parents[numbers // values]
        boxes = fixed(nodes["lower"][which], nodes["upper"][which], variable, numbers % values)
        finished, self.made = divmod(self.made + len(numbers), values)
        nodes.set_state(parents[:finished], states.BRANCHED)
        return nodes.add(which, *boxes)

    def _solve(self, nodes: Ints, level: str) -> Evolve:
        size, generations, stall = self.efforts[level]
        lower, upper = self.nodes.boxes(nodes)
        X = self.space.sample(self.stream(int(nodes[0])), size, lower, upper)
        return evolve(
            self.settings.solver,
            allowance=0,
            label=_LABELS[level],
            subjects=nodes,
            offer_all=False,
            lower=lower,
            upper=upper,
            populations=self.space.void(X),
            seeds=node_seeds(self.settings.seed, self.nodes, nodes),
            generations=generations,
            stall=stall,
            avoid=None,
        )

    def _allowed(self, solve: Evolve, left: int) -> Evolve:
        """Give `solve` the allowance for its next slice, which is a whole number of generations."""
        count, size = solve.populations.shape[:2]
        going = (solve.generation < solve.generations) & (solve.stalled < solve.stall)
        done = int(solve.generation[going].min())
        most = self.most_per_solve
        if solve.label == "root":
            # Each slice is as long as all before it, so that the history has a point at every
            # scale.
            most = min(most, max(_BATCH, done * size))
        ahead = min(solve.generations - done, max(1, most // (count * size)))
        given = int((~is_void(solve.populations[solve.generation == 0])).sum())
        return dataclasses.replace(solve, allowance=min(left, max(1, count * size * ahead - given)))

    def _judge(self, nodes: Ints, populations: Floats) -> None:
        """Prune the infeasible nodes and those with a dominated ideal point. Merge the rest."""
        space, facts = self.space, self.facts
        F = np.where(is_feasible(populations)[..., None], space.F(populations), np.inf)
        self.nodes["bound"][nodes] = ideals = F.min(axis=1)
        fates = np.where(self.nodes.are_leaves(nodes), states.SOLVED, self._fate_of_inner_nodes())
        found = np.isfinite(ideals[:, 0])
        fates[~found] = states.INFEASIBLE
        dominated = facts.archive.dominates(ideals[found])
        fates[np.flatnonzero(found)[dominated]] = states.IDEAL_DOMINATED
        self.nodes.set_state(nodes, fates)
        rows = populations[found & (fates != states.IDEAL_DOMINATED)].reshape(-1, space.width)
        if len(rows):
            facts.merge(feasible(rows))
        elif not facts.summary.size:
            facts.merge(populations.reshape(-1, space.width))

    def _fate_of_inner_nodes(self) -> int:
        return states.OPEN


class Nsga2(Paper):
    """The root solve alone. Its front is its last population."""

    def _efforts(self, budget: int) -> dict[str, list[int]]:
        size = np.clip(budget**0.5, 8, 1000)
        return {"root": sized(self.settings.tuning.root, size, UNLIMITED, 1000)}

    def _fate_of_inner_nodes(self) -> int:
        return states.UNBRANCHED
