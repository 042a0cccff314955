"""Other optimisers, each set up as its best user would, and credited with every point it evaluated.

All of them call the model through the same evaluator as bnb-ray, so its cost is the same for all.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bnb_ray import Problem
from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ORDERED, REAL, UNORDERED, Space
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.solves.base import best_of


@dataclass
class Log:
    """Every row that a peer evaluated, and when. Filtering is left out of the peer's time."""

    evaluator: Evaluator
    batches: list[Floats] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    last_front: Floats | None = None
    started: float = field(default_factory=time.perf_counter)

    def __call__(self, X: Any) -> Floats:
        rows = self.evaluator(self.evaluator.space.legal(np.asarray(X, dtype=float))).rows
        self.batches.append(rows)
        self.times.append(time.perf_counter() - self.started)
        return rows

    @property
    def evaluations(self) -> int:
        return sum(map(len, self.batches))

    def front(self, evaluations: int) -> Floats:
        """The non-dominated feasible rows among the first `evaluations`."""
        rows = best_of(self.evaluator.space, np.concatenate(self.batches)[:evaluations])
        return rows[rows[:, -1] == 0]

    def seconds(self, evaluations: int) -> float:
        done = np.cumsum([len(batch) for batch in self.batches])
        return self.times[min(int(np.searchsorted(done, evaluations)), len(done) - 1)]


def _pymoo_outputs(log: Log, X: Any, out: dict[str, Any]) -> None:
    rows = np.minimum(log(X), 1e100)
    out["F"] = log.evaluator.space.F(rows)
    if len(log.evaluator.space.constraint_lower):
        out["G"] = rows[:, -1:]


def _pymoo_algorithm(method: str, objectives: int, population: int, **operators: Any) -> Any:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.util.ref_dirs import get_reference_directions

    if method != "nsga3":
        return {"nsga2": NSGA2, "smsemoa": SMSEMOA}[method](pop_size=population, **operators)
    steps = _lattice_steps(objectives, population)
    directions = get_reference_directions("das-dennis", objectives, n_partitions=steps)
    return NSGA3(directions, pop_size=population, **operators)


def _lattice_steps(objectives: int, population: int) -> int:
    """The finest simplex lattice that has no more directions than the population."""
    return max(n for n in range(1, population) if math.comb(n + objectives - 1, n) <= population)


def pymoo_nsga2(
    problem: Problem,
    evaluations: int,
    seed: int,
    population: int = 100,
    published: bool = False,
    method: str = "nsga2",
) -> Log:
    """NSGA-II, `nsga3` or `smsemoa` with rounding repair; the paper's operators if `published`.

    Polynomial mutation with rounding almost never flips a binary or leaves a small integer, so a
    discrete variable is also given a step of one, or a new choice, at the usual rate.
    """
    from pymoo.core.problem import Problem as PymooProblem
    from pymoo.core.repair import Repair
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize

    evaluator = Evaluator(problem)
    space = evaluator.space

    class Wrapped(PymooProblem):
        def _evaluate(self, X: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            _pymoo_outputs(log, X, out)

    class Rounding(Repair):
        def _do(self, _problem: Any, X: Any, **_: Any) -> Floats:
            return space.legal(X)

    class Mutation(PM):
        def _do(self, problem: Any, X: Any, *args: Any, random_state: Any, **kw: Any) -> Floats:
            X = super()._do(problem, X, *args, random_state=random_state, **kw)
            small = (space.kinds != REAL) & (space.upper - space.lower < 20)
            hit = small & (random_state.random(X.shape) < 1 / space.variables)
            step = np.where(random_state.random(X.shape) < 0.5, -1, 1)
            near = np.rint(X) + step
            near = np.where((near < space.lower) | (near > space.upper), near - 2 * step, near)
            anywhere = random_state.uniform(problem.xl, problem.xu, X.shape)
            return np.where(hit, np.where(space.kinds == UNORDERED, anywhere, near), X)

    margin = 0.499 * (space.kinds != REAL)
    wrapped = Wrapped(
        n_var=space.variables,
        n_obj=space.objectives,
        n_ieq_constr=int(len(space.constraint_lower) > 0),
        xl=space.lower - margin,
        xu=space.upper + margin,
    )
    algorithm = _pymoo_algorithm(
        method,
        space.objectives,
        population,
        crossover=SBX(prob=0.9, eta=100 if published else 15),
        mutation=Mutation(prob=0.95, eta=10) if published else Mutation(eta=20),
        repair=Rounding(),
    )
    log = Log(evaluator)
    result = minimize(wrapped, algorithm, ("n_eval", evaluations), seed=seed, copy_algorithm=False)
    log.last_front = result.F
    return log


def pymoo_mixed(problem: Problem, evaluations: int, seed: int) -> Log:
    """pymoo's mixed-variable GA with NSGA-II's survival, on typed variables."""
    from pymoo.core import variable
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.core.problem import Problem as PymooProblem
    from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
    from pymoo.optimize import minimize

    evaluator = Evaluator(problem)
    space = evaluator.space

    def typed(kind: int, lower: float, upper: float) -> Any:
        if kind == REAL:
            return variable.Real(bounds=(lower, upper))
        if kind == UNORDERED:
            return variable.Choice(options=list(range(int(upper) + 1)))
        if (kind, lower, upper) == (ORDERED, 0, 1):
            return variable.Binary()
        return variable.Integer(bounds=(int(lower), int(upper)))

    names = list(problem.variables)

    class Wrapped(PymooProblem):
        def _evaluate(self, X: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            _pymoo_outputs(log, [[design[name] for name in names] for design in X], out)

    wrapped = Wrapped(
        vars=dict(zip(names, map(typed, space.kinds, space.lower, space.upper), strict=True)),
        n_obj=space.objectives,
        n_ieq_constr=int(len(space.constraint_lower) > 0),
    )
    algorithm = MixedVariableGA(pop_size=100, survival=RankAndCrowding())
    log = Log(evaluator)
    minimize(wrapped, algorithm, ("n_eval", evaluations), seed=seed, copy_algorithm=False)
    return log


def _pygmo_problem(log: Log, integers: bool) -> Any:
    """pygmo's algorithms have no constraints, so those are penalised. It wants integers last."""
    space = log.evaluator.space
    order = np.argsort(space.kinds != REAL, kind="stable")
    back = np.argsort(order)
    margin = 0.499 * (space.kinds != REAL) * (not integers)

    class Wrapped:
        def batch_fitness(self, flat: Floats) -> Floats:
            rows = np.minimum(log(flat.reshape(-1, space.variables)[:, back]), 1e100)
            # An infeasible design is worse than any feasible one, and ranked by its violation.
            penalty = 1e15 * (1 + np.log1p(rows[:, -1:]))
            return np.where(rows[:, -1:] > 0, penalty, space.F(rows)).ravel()

        def fitness(self, x: Floats) -> Floats:
            return self.batch_fitness(x)

        def get_bounds(self) -> tuple[Floats, Floats]:
            return (space.lower - margin)[order], (space.upper + margin)[order]

        def get_nobj(self) -> int:
            return space.objectives

        def get_nix(self) -> int:
            return int((space.kinds != REAL).sum()) * integers

    return Wrapped()


def pygmo_nsga2(problem: Problem, evaluations: int, seed: int, population: int = 100) -> Log:
    """pygmo's C++ NSGA-II with batch evaluation."""
    import pygmo

    evaluator = Evaluator(problem)
    batches = pygmo.bfe(pygmo.member_bfe())
    method = pygmo.nsga2(
        gen=evaluations // population - 1,
        cr=0.9,
        eta_c=15,
        m=1 / evaluator.space.variables,
        eta_m=20,
        seed=seed,
    )
    method.set_bfe(batches)
    log = Log(evaluator)
    wrapped = _pygmo_problem(log, integers=True)
    pygmo.algorithm(method).evolve(pygmo.population(wrapped, population, b=batches, seed=seed))
    return log


def pygmo_moead(problem: Problem, evaluations: int, seed: int, population: int = 100) -> Log:
    """pygmo's MOEA/D-DE, generational so that it evaluates in batches. Integers are rounded."""
    import pygmo

    log, batches = Log(Evaluator(problem)), pygmo.bfe(pygmo.member_bfe())
    objectives = log.evaluator.space.objectives
    steps = _lattice_steps(objectives, population)
    size = math.comb(steps + objectives - 1, steps)
    method = pygmo.moead_gen(gen=evaluations // size, neighbours=max(size // 5, 5), seed=seed)
    method.set_bfe(batches)
    wrapped = _pygmo_problem(log, integers=False)
    pygmo.algorithm(method).evolve(pygmo.population(wrapped, size, b=batches, seed=seed))
    return log


def suggested(trial: Any, space: Space) -> list[float]:
    """The design of an Optuna trial."""
    x = []
    for column, (lower, upper) in enumerate(zip(space.lower, space.upper, strict=True)):
        if space.kinds[column] == REAL:
            x.append(trial.suggest_float(str(column), lower, upper))
        elif space.kinds[column] == UNORDERED:
            x.append(trial.suggest_categorical(str(column), range(int(upper) + 1)))
        else:
            x.append(trial.suggest_int(str(column), int(lower), int(upper)))
    return x


def optuna_nsga2(problem: Problem, evaluations: int, seed: int) -> Log:
    """Optuna's NSGA-II, in memory, with SBX and its own constraint handling."""
    import warnings

    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    evaluator = Evaluator(problem)
    space = evaluator.space

    def objective(trial: Any) -> list[float]:
        row = np.minimum(log([suggested(trial, space)])[0], 1e100)
        if len(space.constraint_lower):
            trial.set_constraint("violation", float(row[-1]))
        return list(space.F(row))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        crossover = optuna.samplers.nsgaii.SBXCrossover(eta=15)
        sampler = optuna.samplers.NSGAIISampler(population_size=50, crossover=crossover, seed=seed)
        study = optuna.create_study(directions=["minimize"] * space.objectives, sampler=sampler)
        log = Log(evaluator)
        study.optimize(objective, n_trials=evaluations)
    return log
