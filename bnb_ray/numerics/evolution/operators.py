"""Eight ways to vary a design, for every kind of variable. Each suits another kind of model."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.numerics.compiled import below, helper, kernel, scramble, uniform
from bnb_ray.numerics.keys import key_of, slot_of
from bnb_ray.numerics.nsga2.variation import mutated, other_value, stepped
from bnb_ray.problem.encoding.space import REAL, SORTED, UNORDERED

OPERATORS = 8
(
    CROSSOVER,  # SBX and polynomial mutation, as in NSGA-II.
    NEAR_CROSSOVER,  # The same with a mate that is near in the objectives, as in MOEA/D.
    DIFFERENTIAL,  # A step along the difference of two near mates, which follows ridges.
    SPARSE_DIFFERENTIAL,  # A difference in a variable or two, which hops between local optima.
    MUTATION,  # A few variables move, at any scale.
    LINE,  # Line recombination with a near mate, which fills a gap or extends the front.
    REALS,  # All reals move, at any one scale.
    NEIGHBOUR,  # A few discrete variables take one step. With none, a real is drawn anew.
) = range(OPERATORS)
# The distribution indices of Deb's own NSGA-II.
_CROSSOVER_ETA, _MUTATION_ETA = 15.0, 20.0
# A child that repeats an evaluated design is mutated again, up to this many times.
_ATTEMPTS = 8


@helper
def _scaled_normal(state: np.uint64, size: float) -> tuple[np.uint64, float]:
    """Nearly normal, with that standard deviation: a sum of three uniform draws."""
    state, a = uniform(state)
    state, b = uniform(state)
    state, c = uniform(state)
    return state, 2 * size * (a + b + c - 1.5)


@helper
def _log_uniform(state: np.uint64, least: float, most: float) -> tuple[np.uint64, float]:
    state, share = uniform(state)
    return state, least * np.exp(share * np.log(most / least))


@helper
def _one_of(state: np.uint64, options: Ints) -> tuple[np.uint64, int]:
    state, place = below(state, len(options))
    return state, options[place]


@helper
def _moved(
    state: np.uint64, value: float, step: float, kind: int, low: float, high: float
) -> tuple[np.uint64, float]:
    state, share = uniform(state)
    if kind == UNORDERED or (kind == SORTED and share < 0.5):
        return other_value(state, value, low, high)
    return state, value + step if kind == REAL else stepped(value, step, low, high)


@helper
def _cross(
    state: np.uint64, x: Floats, mate: Floats, rate: float, free: Ints, kinds: Ints, box: Floats
) -> np.uint64:
    for j in free:
        low, high = box[0, j], box[1, j]
        state, share = uniform(state)
        if share < 0.5 and (kinds[j] == UNORDERED or (kinds[j] != REAL and high - low == 1)):
            x[j] = mate[j]
        elif share < 0.5 and x[j] != mate[j]:
            state, spread = uniform(state)
            base = 2 * spread if spread <= 0.5 else 1 / (2 - 2 * spread)
            reach = 0.5 * (x[j] - mate[j]) * base ** (1 / (_CROSSOVER_ETA + 1))
            value = 0.5 * x[j] + 0.5 * mate[j] + (reach if share < 0.25 else -reach)
            x[j] = min(max(value if kinds[j] == REAL else np.rint(value), low), high)
        state, share = uniform(state)
        if share < rate / len(free):
            state, x[j] = mutated(state, x[j], kinds[j], low, high, _MUTATION_ETA)
    return state


@helper
def _shake(state: np.uint64, x: Floats, least: float, reals: Ints, box: Floats) -> np.uint64:
    """Move all reals, by a total distance between `least` and a fifth of their ranges."""
    state, size = _log_uniform(state, least, 0.2)
    for j in reals:
        state, step = _scaled_normal(state, size * (box[1, j] - box[0, j]) / np.sqrt(len(reals)))
        x[j] += step
    return state


@helper
def _recombine(
    state: np.uint64, x: Floats, operator: int, X: Floats, near: Ints, free: Ints, kinds: Ints
) -> np.uint64:
    """Apply an operator that steps along a difference. `near` has the parent and its near mates."""
    state, share = uniform(state)
    state, length = uniform(state)
    if operator == SPARSE_DIFFERENTIAL:
        state, a = below(state, len(X))
        state, b = below(state, len(X))
        for _ in range(1 + int(share < 0.4)):
            state, j = _one_of(state, free)
            state, copying = uniform(state)
            step = (X[a, j] - X[b, j]) * (1.0 if length < 0.5 else 0.5)
            x[j] = X[a, j] if kinds[j] == UNORDERED or copying < 0.25 else x[j] + step
        return state
    if operator == DIFFERENTIAL:
        state, a = _one_of(state, near[1:])
        state, b = _one_of(state, near[1:])
        b, length = near[0] if a == b else b, 1.0 if share < 0.3 else 0.2 + 0.6 * length
    else:
        state, place = uniform(state)
        a, b = near[1 + int(place**2 * (len(near) - 1))], near[0]
        length = 0.2 + 0.6 * length if share < 0.6 else -1.5 * length
        if share > 0.8:
            # Step away from a distant mate, which can jump a break in the front.
            a = int(place * len(X))
    for j in free:
        if kinds[j] != UNORDERED:
            x[j] += length * (X[a, j] - X[b, j])
    return state


@helper
def _mutate(
    state: np.uint64, x: Floats, among: Ints, far: bool, kinds: Ints, box: Floats
) -> np.uint64:
    """Move a random number of the variables `among`.

    A discrete one takes one step, unless `far`.
    """
    share = 0.0
    while share < (0.35 if far else 0.5):
        state, j = _one_of(state, among)
        state, size = _log_uniform(state, 1e-3 if kinds[j] == REAL else 0.05, 0.5)
        state, step = _scaled_normal(state, size * (box[1, j] - box[0, j]) if far else 0.1)
        state, x[j] = _moved(state, x[j], step, kinds[j], box[0, j], box[1, j])
        state, share = uniform(state)
    return state


@helper
def _make_legal(state: np.uint64, x: Floats, free: Ints, kinds: Ints, box: Floats) -> np.uint64:
    for j in free:
        if kinds[j] != REAL and x[j] != np.floor(x[j]):
            # Near the middle between two whole numbers, either may be taken.
            state, share = uniform(state)
            x[j] = np.floor(x[j] + 0.25 + 0.5 * share)
        x[j] = min(max(x[j], box[0, j]), box[1, j]) + 0.0
    return state


@helper
def _nearest(points: Floats, home: int, count: int) -> Ints:
    """`home` and the `count` points nearest to it. A point that is alone is its own neighbour."""
    size = 1 + max(min(count, len(points) - 1), 1)
    places, distances = np.full(size, home), np.full(size, np.inf)
    for other in range(len(points)):
        distance = 0.0
        for k in range(points.shape[1]):
            distance += (points[other, k] - points[home, k]) ** 2
        if other != home and distance < distances[-1]:
            place = size - 1
            while place > 1 and distances[place - 1] > distance:
                places[place], distances[place] = places[place - 1], distances[place - 1]
                place -= 1
            places[place], distances[place] = other, distance
    return places


@kernel(
    "f8[:, :, ::1](i8[::1], i8[::1], i8, f8[:, ::1], f8[:, ::1], i8, i8[::1],"
    " f8[:, ::1], u8[::1], u8)"
)
def variations(
    homes: Ints,
    operators: Ints,
    count: int,
    X: Floats,
    points: Floats,
    mates: int,
    kinds: Ints,
    box: Floats,
    seen: Keys,
    seed: np.uint64,
) -> Floats:
    """Make `count` legal variations of each parent by its operator: `(parents, count, variables)`.

    Args:
        homes: The position of each parent in `X`.
        X: The designs among which mates are chosen. `points` has their scaled objectives.
        mates: The number of designs nearest to a parent that count as its near mates.
        box: The lower and the upper bounds.
        seen: A hash table of evaluated designs. A variation that is in it is mutated again.
    """
    state, children = scramble(seed), np.empty((len(homes), count, len(kinds)))
    free = np.flatnonzero(box[0] < box[1])
    reals, integers = free[kinds[free] == REAL], free[kinds[free] != REAL]
    for slot, operator in enumerate(operators):
        near = _nearest(points, homes[slot], mates)
        for x in children[slot]:
            for j in range(len(x)):
                x[j] = X[homes[slot], j]
            if not len(free):
                continue
            state, share = uniform(state)
            if operator == CROSSOVER:
                state = _cross(state, x, X[int(share * len(X))], 1.0, free, kinds, box)
            elif operator == NEAR_CROSSOVER:
                mate = near[1 + int(share * (len(near) - 1))]
                state = _cross(state, x, X[mate], 0.5, free, kinds, box)
            elif operator == MUTATION:
                state = _mutate(state, x, free, True, kinds, box)
            elif operator == REALS:
                state = _shake(state, x, 1e-3, reals, box)
            elif operator == NEIGHBOUR and len(integers):
                state = _mutate(state, x, integers, False, kinds, box)
                if share < 0.5:
                    state = _shake(state, x, 1e-2, reals, box)
            elif operator == NEIGHBOUR:
                state, j = _one_of(state, free)
                x[j] = box[0, j] + share * (box[1, j] - box[0, j])
            else:
                state = _recombine(state, x, operator, X, near, free, kinds)
            state = _make_legal(state, x, free, kinds, box)
            for _ in range(_ATTEMPTS):
                if not seen[slot_of(seen, key_of(x))]:
                    break
                state, j = _one_of(state, free)
                state, x[j] = mutated(state, x[j], kinds[j], box[0, j], box[1, j], _MUTATION_ETA)
    return children
