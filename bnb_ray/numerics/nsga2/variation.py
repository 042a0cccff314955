"""NSGA-II's selection, crossover and mutation, compiled, for every kind of variable."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys, Mask
from bnb_ray.numerics.compiled import STRIDE, below, helper, kernel, scramble, uniform
from bnb_ray.numerics.keys import claim, key_of
from bnb_ray.problem.encoding.space import REAL, SORTED, UNORDERED

# The published operators: the probability of crossover and its distribution index, the same two for
# mutation, and the share of children that come from a differential step.
PUBLISHED = (0.9, 100.0, 0.95, 10.0, 0.0)
# Wider crossover and finer mutation, as in Deb's own NSGA-II, and differential steps, which follow
# ridges and equalities that no single-variable move can.
EXPLORING = (0.9, 15.0, 0.9, 20.0, 0.35)
# A child that repeats an evaluated design is mutated again, up to this many times.
_ATTEMPTS = 8


@helper
def other_value(state: np.uint64, value: float, low: float, high: float) -> tuple[np.uint64, float]:
    """Any whole number from `low` to `high` but `value`, each as likely."""
    state, share = uniform(state)
    drawn = low + np.floor(share * (high - low))
    return state, drawn + (drawn >= value)


@helper
def stepped(value: float, step: float, low: float, high: float) -> float:
    """A whole number moved by `step`, by at least one. At a bound it turns back."""
    whole = max(1.0, np.rint(abs(step)))
    down = value == high or (step < 0 and value > low)
    return float(max(low, value - whole) if down else min(high, value + whole))


@helper
def mutated(
    state: np.uint64, value: float, kind: int, low: float, high: float, eta: float
) -> tuple[np.uint64, float]:
    if kind == UNORDERED:
        return other_value(state, value, low, high)
    if kind == SORTED:
        state, share = uniform(state)
        if share < 0.5:
            return other_value(state, value, low, high)
    state, share = uniform(state)
    size = (1 - (2 * min(share, 1 - share)) ** (1 / (eta + 1))) * (high - low)
    step = -size if share < 0.5 else size
    if kind == REAL:
        return state, min(max(value + step, low), high)
    return state, stepped(value, step, low, high)


@helper
def _tournament(state: np.uint64, scores: Floats, box: int) -> tuple[np.uint64, int]:
    state, first = below(state, scores.shape[1])
    state, second = below(state, scores.shape[1])
    return state, first if scores[box, first] <= scores[box, second] else second


@helper
def _settled(value: float, kind: int, low: float, high: float) -> float:
    return min(max(value if kind == REAL else float(np.rint(value)) + 0.0, low), high)


@kernel(
    "Tuple((f8[:, ::1], b1[::1]))(f8[:, :, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1],"
    " i8[::1], u8[::1], i8[::1], UniTuple(f8, 5), u8[::1])"
)
def breed(
    populations: Floats,
    scores: Floats,
    boxes: Ints,
    lower: Floats,
    upper: Floats,
    kinds: Ints,
    seeds: Keys,
    generations: Ints,
    operators: tuple[float, float, float, float, float],
    seen: Keys,
) -> tuple[Floats, Mask]:
    """One generation of offspring for each of `boxes`, as `(len(boxes) * size, variables)`.

    Parents win binary tournaments on `scores`. Crossover is SBX on half the variables, rounded for
    integers; an unordered variable is swapped whole. Mutation is polynomial, on one of the box's
    free variables on average. It moves an integer by at least one, and gives an unordered variable
    any other value. Children are clipped to their box, so a fixed variable never changes.

    A child that copies a parent is mutated again. So is a child that is in the hash table `seen`,
    unless that is empty. The returned mask marks the children that ended up new, and those are
    added to the table. A box's random numbers depend only on its seed and its generation.
    """
    crossover, crossover_eta, mutation, mutation_eta, differential = operators
    size, variables = populations.shape[1], len(kinds)
    children = np.empty((len(boxes) * size + 1, variables))  # An odd size has one child too many.
    fresh = np.ones(len(children), dtype=np.bool_)
    free = np.empty(variables, dtype=np.int64)
    for slot, box in enumerate(boxes):
        state = scramble(seeds[box] + np.uint64(generations[box]))
        parents, low, high = populations[box], lower[box], upper[box]
        count = 0
        for j in range(variables):
            free[count] = j
            count += int(low[j] < high[j])
        # The gaps between mutated variables are geometric, which saves a draw per variable.
        per_gap = 1 / np.log1p(-1 / max(count, 2))
        for one in range(slot * size, (slot + 1) * size, 2):
            state, mother = _tournament(state, scores, box)
            state, father = _tournament(state, scores, box)
            for j in range(variables):
                children[one, j], children[one + 1, j] = parents[mother, j], parents[father, j]
            state, share = uniform(state)
            by_difference = share < differential
            if by_difference:
                for child in (one, one + 1):
                    state, ahead = _tournament(state, scores, box)
                    state, behind = below(state, size)
                    state, weight = uniform(state)
                    for j in free[:count]:
                        if kinds[j] != UNORDERED:
                            step = weight * (parents[ahead, j] - parents[behind, j])
                            children[child, j] = _settled(
                                children[child, j] + step, kinds[j], low[j], high[j]
                            )
            elif share < differential + crossover * (1 - differential):
                for index in range(count):
                    j = free[index]
                    state += STRIDE
                    bits = scramble(state)
                    a, b = parents[mother, j], parents[father, j]
                    swap = (bits & np.uint64(3)) == 3
                    if kinds[j] == UNORDERED or (kinds[j] != REAL and high[j] - low[j] == 1):
                        swap = (bits & np.uint64(1)) == 1
                    elif bits & np.uint64(1) and a != b:
                        state, share = uniform(state)
                        base = 2 * share if share <= 0.5 else 1 / (2 - 2 * share)
                        reach = 0.5 * (a - b) * base ** (1 / (crossover_eta + 1))
                        centre = 0.5 * a + 0.5 * b
                        a = _settled(centre + reach, kinds[j], low[j], high[j])
                        b = _settled(centre - reach, kinds[j], low[j], high[j])
                    children[one + int(swap), j], children[one + 1 - int(swap), j] = a, b
            for child in range(one, min(one + 2, (slot + 1) * size)):
                state, share = uniform(state)
                position = -1
                while share < mutation and not by_difference:
                    state, gap = uniform(state)
                    position += 1 + int(np.log(1 - gap) * per_gap)
                    if position >= count:
                        break
                    j = free[position]
                    state, children[child, j] = mutated(
                        state, children[child, j], kinds[j], low[j], high[j], mutation_eta
                    )
                for attempt in range(_ATTEMPTS + 1):
                    if len(seen):
                        fresh[child] = new = claim(seen, key_of(children[child]))
                    else:
                        unlike_mother = unlike_father = False
                        for j in range(variables):
                            unlike_mother |= children[child, j] != parents[mother, j]
                            unlike_father |= children[child, j] != parents[father, j]
                        new = unlike_mother and unlike_father
                    if new or count == 0 or attempt == _ATTEMPTS:
                        break
                    state, position = below(state, count)
                    j = free[position]
                    state, children[child, j] = mutated(
                        state, children[child, j], kinds[j], low[j], high[j], mutation_eta
                    )
    return children[:-1], fresh[:-1]
