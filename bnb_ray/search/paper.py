"""BnB-NSGAII as Jaber, Lafon and Younes published it, and its baseline, the root solve alone."""

import dataclasses
from typing import cast

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.model.space import Space, feasible
from bnb_ray.search import nodes as states
from bnb_ray.search.algorithm import UNLIMITED, Algorithm, sized
from bnb_ray.search.archive import Archive
from bnb_ray.search.branching import one_per_value
from bnb_ray.settings import DEFAULT_EVALUATIONS, Settings
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.solve import Designs, Outcome, Solve, best_of
from bnb_ray.solvers.survival import standing

# Boxes advance together until their populations make a batch of about this many designs.
_BATCH = 2_000


class Paper(Algorithm):
    """One child per value of the next free integer; prune by ideal point; breadth first.

    Nodes are numbered as they are made, so `cursor` walks the table as a queue, and `made` counts
    the children that the node there already has. Children are made only as they are submitted.
    """

    saved = (*Algorithm.saved, "efforts", "cursor", "made", "unfinished", "misses", "waiting")

    def __init__(self, space: Space, settings: Settings, archive: Archive) -> None:
        super().__init__(space, settings, archive)
        self.efforts = self._efforts(
            DEFAULT_EVALUATIONS if self.budget == UNLIMITED else self.budget
        )
        self.cursor = self.made = 0
        # Solves to carry on; and by first node, the populations of every solve that was cut short.
        self.waiting: list[Evolve] = []
        self.unfinished: dict[str, Floats] = {}
        self.misses = space.no_rows()

    def _efforts(self, budget: int) -> dict[str, list[int]]:
        tuning = self.settings.tuning
        size = np.clip(budget**0.5 / 3, 8, 100)
        return {
            "root": sized(tuning.root, size, max(2, budget / 10 / size), 50),
            "node": sized(tuning.node, max(6, size / 5), 10, 10),
            "leaf": sized(tuning.leaf, max(6, size / 4), 20, 20),
        }

    def _open(self, rows: Floats) -> None:
        root = np.zeros(1, dtype=np.int64)
        if not len(self.space.reals) and not len(self.space.integers):
            self._judge(root, rows[None, :1])
            return
        solve = self._solve(root, "root")
        order = np.argsort(standing(rows, self.space.variables, self.space.objectives), stable=True)
        best = rows[order[rows[order, -1] < np.inf]][: self.efforts["root"][0]]
        solve.populations[0, : len(best)] = best
        self.waiting, self.unfinished = [solve], {"0": best}

    def _ask(self, left: int) -> Solve | None:
        if self.waiting:
            return self._allowed(self.waiting.pop(0), left)
        leaves = self._next_are_leaves()
        if leaves is None:
            return None
        if leaves and not len(self.space.reals):
            children = self._children(leaves, min(left, _BATCH))
            X = self.nodes.boxes(children)[0]
            return Designs(allowance=len(X), part="leaves", subjects=children, offer_all=False, X=X)
        level = "leaf" if leaves else "node"
        size, generations, _ = self.efforts[level]
        count = min(min(left, self.most_per_solve) // (size * generations), _BATCH // size)
        return self._allowed(self._solve(self._children(leaves, max(1, count)), level), left)

    def _tell(self, solve: Solve, outcome: Outcome) -> None:
        nodes, report = solve.subjects, outcome.report
        if isinstance(solve, Designs):
            self.nodes["evaluations"][nodes] = 1
            self._judge(nodes, report["rows"][:, None])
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
        return np.concatenate([self.misses, *self.opening[:1], *self.unfinished.values()])

    def ending(self) -> str:
        if self.opening or self.waiting or self._next_are_leaves() is not None:
            return "budget"
        if self.nodes.count("open"):
            return "max_nodes"
        return "converged"

    def _next_are_leaves(self) -> bool | None:
        """Move the cursor to a node to branch, and say what its children are. None if it cannot."""
        state = self.nodes["state"]
        while self.cursor < len(state) and state[self.cursor] not in (states.OPEN, states.SOLVING):
            ahead = np.flatnonzero(state[self.cursor : self.cursor + 4096] <= states.OPEN)
            self.cursor = (
                self.cursor + int(ahead[0]) if len(ahead) else min(self.cursor + 4096, len(state))
            )
        full = len(state) >= (self.settings.max_nodes or UNLIMITED)
        if full or self.cursor == len(state) or state[self.cursor] == states.SOLVING:
            return None
        return bool(self.nodes["depth"][self.cursor] == len(self.space.integers) - 1)

    def _children(self, leaves: bool, count: int) -> Ints:
        """Make up to `count` children of the same kind, of as many nodes as it takes."""
        nodes, made = self.nodes, []
        count = min(count, (self.settings.max_nodes or UNLIMITED) - len(nodes))
        while count and self._next_are_leaves() == leaves:
            parent = self.cursor
            lower, upper, variable = (nodes[field][parent] for field in ("lower", "upper", "depth"))
            made.append(nodes.add(parent, *one_per_value(lower, upper, variable, self.made, count)))
            self.made, count = self.made + len(made[-1]), count - len(made[-1])
            if self.made > upper[variable] - lower[variable]:
                nodes.set_state([parent], states.BRANCHED)
                self.made = 0
        return np.concatenate(made)

    def _solve(self, nodes: Ints, level: str) -> Evolve:
        size, generations, stall = self.efforts[level]
        lower, upper = self.nodes.boxes(nodes)
        X = self.space.sample(self.stream(int(nodes[0])), size, lower, upper)
        return self.evolve(
            allowance=0,
            part={"root": "root", "node": "nodes", "leaf": "leaves"}[level],
            subjects=nodes,
            offer_all=False,
            lower=lower,
            upper=upper,
            populations=self.space.void(X),
            seeds=self.node_seeds(nodes),
            generations=generations,
            stall=stall,
            avoid=None,
        )

    def _allowed(self, solve: Evolve, left: int) -> Evolve:
        """`solve`, allowed what it needs, up to a whole number of generations per slice."""
        count, size = solve.populations.shape[:2]
        going = (solve.generation < solve.generations) & (solve.stalled < solve.stall)
        done = int(solve.generation[going].min())
        most = self.most_per_solve
        if solve.part == "root":
            # Slices that double give the history a point at every scale.
            most = min(most, max(_BATCH, done * size))
        ahead = min(solve.generations - done, max(1, most // (count * size)))
        known = int((solve.populations[solve.generation == 0, :, -1] < np.inf).sum())
        return dataclasses.replace(solve, allowance=min(left, max(1, count * size * ahead - known)))

    def _judge(self, nodes: Ints, populations: Floats) -> None:
        """Drop the nodes with no feasible point or a dominated ideal; merge the others' fronts."""
        space = self.space
        F = np.where(populations[..., -1:] == 0, space.F(populations), np.inf)
        self.nodes["bound"][nodes] = ideals = F.min(axis=1)
        fates = np.where(self.nodes.are_leaves(nodes), states.SOLVED, self._fate_of_inner_nodes())
        found = np.isfinite(ideals[:, 0])
        fates[~found] = states.INFEASIBLE
        fates[np.flatnonzero(found)[self.archive.dominates(ideals[found])]] = states.IDEAL_DOMINATED
        self.nodes.set_state(nodes, fates)
        rows = populations[found & (fates != states.IDEAL_DOMINATED)].reshape(-1, space.width)
        if len(rows):
            self.summary = self.archive.merge(feasible(rows))
        if not self.summary.size:
            rows = np.concatenate([self.misses, populations.reshape(-1, space.width)])
            self.misses = best_of(space, rows)

    def _fate_of_inner_nodes(self) -> int:
        return states.OPEN


class Nsga2(Paper):
    """The root solve alone. Its front is its last population."""

    def _efforts(self, budget: int) -> dict[str, list[int]]:
        size = np.clip(budget**0.5, 8, 100)
        return {"root": sized(self.settings.tuning.root, size, UNLIMITED, 1000)}

    def _fate_of_inner_nodes(self) -> int:
        return states.UNBRANCHED
