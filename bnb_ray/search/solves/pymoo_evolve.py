"""The solves of `Evolve` with pymoo's variation and survival, for `solver=pymoo` and its kin."""

import importlib
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Keys
from bnb_ray.errors import InputError
from bnb_ray.numerics.keys import claim_all, keys_of
from bnb_ray.numerics.nsga2.survival import survive
from bnb_ray.numerics.nsga2.variation import EXPLORING, PUBLISHED
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.space import REAL, VIOLATION, Space
from bnb_ray.search.solves.base import Report
from bnb_ray.search.solves.evolve import Evolve, evaluate_marked

# For each value of `solver`: pymoo's module and class, and whether it needs reference directions.
_ALGORITHMS = {
    "pymoo": ("nsga2", "NSGA2", False),
    "pymoo:nsga3": ("nsga3", "NSGA3", True),
    "pymoo:unsga3": ("unsga3", "UNSGA3", True),
    "pymoo:smsemoa": ("sms", "SMSEMOA", False),
    "pymoo:spea2": ("spea2", "SPEA2", False),
    "pymoo:rvea": ("rvea", "RVEA", True),
    "pymoo:agemoea": ("age", "AGEMOEA", False),
    "pymoo:agemoea2": ("age2", "AGEMOEA2", False),
    "pymoo:ctaea": ("ctaea", "CTAEA", True),
    "pymoo:moead": ("moead", "ParallelMOEAD", True),
}


def check_suits(solver: str, space: Space) -> None:
    """Raise InputError if pymoo's algorithm cannot work on such a problem."""
    if solver == "pymoo:moead" and len(space.constraint_lower):
        raise InputError("solver=pymoo:moead cannot handle constraints: choose another solver")
    if solver.startswith("pymoo:") and space.objectives == 1:
        raise InputError(f"solver={solver} needs two objectives or more: use solver=pymoo")


@dataclass(kw_only=True)
class PymooEvolve(Evolve):
    """`Evolve` with one pymoo algorithm per box. The stall test and the report are the same."""

    solver: str

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space = ledger.space
        populations = self.populations.copy()
        generation, stalled = self.generation.copy(), self.stalled.copy()
        count, size, _ = populations.shape
        spent = np.zeros(count, dtype=np.int64)
        seen = self.seen_table()
        yield from self.first_generation(ledger, populations, generation, spent, seen)
        report = {"populations": populations, "generation": generation, "stalled": stalled}

        running = deque(
            _Breeder(self, space, box, populations[box], int(generation[box]))
            for box in range(count)
        )
        while ledger.left:
            running = deque(
                breeder
                for breeder in running
                if generation[breeder.box] < self.generations and stalled[breeder.box] < self.stall
            )
            if not running:
                break
            broods = [breeder.ask() for breeder in running]
            rows = space.void(np.concatenate(broods))
            owners = np.repeat([breeder.box for breeder in running], list(map(len, broods)))
            yield from evaluate_marked(ledger, rows, _fresh(space, rows, seen), owners, spent)
            for breeder in running:
                box, offspring = breeder.box, rows[owners == breeder.box]
                # Our own survival runs on a copy, only to count the generations in which the front
                # stalls.
                judged = populations[box : box + 1].copy()
                survive(
                    judged,
                    np.empty((1, size)),
                    offspring[None],
                    np.zeros(1, dtype=np.int64),
                    stalled[box : box + 1],
                    space.variables,
                    space.objectives,
                )
                populations[box] = np.resize(breeder.tell(offspring), populations[box].shape)
                generation[box] += 1
        return {**report, "spent": spent}


def _fresh(space: Space, rows: Floats, seen: Keys) -> Any:
    return claim_all(seen, keys_of(space.X(rows))) if len(seen) else np.ones(len(rows), bool)


class _Breeder:
    """One pymoo algorithm on the free variables of one box."""

    def __init__(
        self, solve: PymooEvolve, space: Space, box: int, rows: Floats, generation: int
    ) -> None:
        from pymoo.core.problem import Problem
        from pymoo.core.repair import Repair
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        self.box, self.space = box, space
        self._lower, upper = solve.lower[box], solve.upper[box]
        self._free = np.flatnonzero(self._lower < upper)
        self._discrete = discrete = space.kinds[self._free] != REAL
        # Half a step beyond each end gives an integer's end values their fair share.
        xl, xu = self._lower[self._free] - 0.499 * discrete, upper[self._free] + 0.499 * discrete
        self._constrained = int(len(space.constraint_lower) > 0)
        problem = Problem(
            n_var=len(xl), n_obj=space.objectives, n_ieq_constr=self._constrained, xl=xl, xu=xu
        )

        def rounded(_self: Any, _problem: Any, X: Floats, **_: Any) -> Floats:
            return np.where(discrete, np.rint(X) + 0.0, X)

        module, name, directed = _ALGORITHMS[solve.solver]
        crossover, crossover_eta, mutation, mutation_eta, _ = (
            PUBLISHED if solve.avoid is None else EXPLORING
        )
        options = {
            "sampling": self._population(rows),
            "crossover": SBX(prob=crossover, eta=crossover_eta),
            "mutation": PM(prob=mutation, eta=mutation_eta),
            "repair": type("Rounding", (Repair,), {"_do": rounded})(),
        }
        if directed:
            options["ref_dirs"] = _directions(space.objectives, len(rows))
        else:
            options["pop_size"] = len(rows)
        kind = getattr(importlib.import_module(f"pymoo.algorithms.moo.{module}"), name)
        self._algorithm = kind(**options)
        seed = (int(solve.seeds[box]) + generation) % 2**32
        horizon = min(solve.generations - generation, solve.allowance) + 2
        self._algorithm.setup(problem, termination=("n_gen", horizon), seed=seed)
        self._asked = self._algorithm.ask()
        self._asked = self._population(rows)
        self.tell(rows)

    def ask(self) -> Floats:
        """The designs of the next offspring. There are none if pymoo finds nothing new."""
        with np.errstate(all="ignore"):
            self._asked = self._algorithm.ask()
        X = np.tile(self._lower, (0 if self._asked is None else len(self._asked), 1))
        if len(X):
            X[:, self._free] = self._asked.get("X")
        return self.space.legal(X)

    def tell(self, rows: Floats) -> Floats:
        """Give pymoo the rows of the offspring, and return the rows of the new population."""
        if len(rows):
            # pymoo cannot rank infinite values, so a void row gets very bad finite ones.
            values = np.minimum(rows, 1e30)
            self._asked.set("row", rows, "F", self.space.F(values), "H", values[:, :0])
            self._asked.set("G", values[:, VIOLATION, None][:, : self._constrained])
            with np.errstate(all="ignore"):
                self._algorithm.tell(infills=self._asked)
        return np.array(self._algorithm.pop.get("row"), dtype=float)

    def _population(self, rows: Floats) -> Any:
        from pymoo.core.population import Population

        return Population.new("X", rows[:, self._free])


def _directions(objectives: int, count: int) -> Floats:
    """`count` directions on the simplex: the corners, then evenly scattered ones."""
    from scipy.stats import qmc

    cuts = np.sort(qmc.Halton(objectives - 1, scramble=False).random(count + 1)[1:], axis=1)
    scattered = np.diff(cuts, prepend=0, append=1, axis=1)
    return np.concatenate([np.eye(objectives), scattered])[:count]
