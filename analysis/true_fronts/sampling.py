"""A sample of a problem's attainable set, for a picture of it."""

import numbers
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.space import VIOLATION, is_feasible
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.problem import Problem

# This many steps take a random walk into the smallest feasible set among the built-in problems,
# which is t9's.
SETTLING_STEPS = 400
# Each walk then gives `VISITS` designs, which are `STEPS_BETWEEN` steps apart so that they differ.
VISITS, STEPS_BETWEEN = 10, 20
# Steps range from the whole of a variable's range down to this power of ten of it.
SHORTEST_STEP = -2.5


class Attainable(NamedTuple):
    """Objectives, `(designs, objectives)`, and whether each design is feasible."""

    F: Floats
    feasible: Mask


def sample(problem: Problem, count: int) -> Attainable:
    if not isinstance(count, numbers.Integral) or count < 1:
        raise InputError(f"count={count!r}: give a whole number, 1 or more")
    evaluate, rng = Evaluator(problem), np.random.default_rng(0)
    space = evaluate.space
    rows = evaluate(space.sample(rng, count, space.lower, space.upper)).rows
    half = count // 2
    if np.sum(is_feasible(rows)) < half:
        walkers = _walk(evaluate, rng, rows[: half // VISITS + 1], SETTLING_STEPS)
        visits = [walkers := _walk(evaluate, rng, walkers, STEPS_BETWEEN) for _ in range(VISITS)]
        rows[:half] = np.concatenate(visits)[:half]
    return Attainable(space.F(rows).copy(), is_feasible(rows))


def _walk(evaluate: Evaluator, rng: np.random.Generator, rows: Floats, steps: int) -> Floats:
    """Move each row at random, refusing the moves that raise its violation."""
    space = evaluate.space
    for _ in range(steps):
        X = space.X(rows)
        moves = rng.normal(size=X.shape) * 10 ** rng.uniform(SHORTEST_STEP, 0, (len(X), 1))
        moves *= (space.upper - space.lower) * (rng.random(X.shape) < 2 / space.variables)
        moved = evaluate(space.legal(X + moves)).rows
        rows = np.where(moved[:, VIOLATION, None] <= rows[:, VIOLATION, None], moved, rows)
    return rows
