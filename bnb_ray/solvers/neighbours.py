"""Integer neighbours of designs, compiled: the nearest ones not yet tried come first."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.model.space import SORTED, UNORDERED
from bnb_ray.solvers.compiled import below, kernel, scramble, uniform
from bnb_ray.solvers.keys import claim, key_of, slot_of
from bnb_ray.solvers.variation import other_value, stepped

# Moves tried for one new neighbour. Later ones change more variables, by longer steps.
_ATTEMPTS = 48
# Once the sources have needed this many moves each, on average, the rest are passed over.
_MEAN_ATTEMPTS = 5


@kernel(
    "Tuple((f8[:, ::1], i8[::1], u8[::1], i8))"
    "(f8[:, ::1], f8[:, ::1], i8[::1], i8[::1], f8[::1], f8[::1], u8[::1], u8[::1],"
    " u8[::1], u8, u8)"
)
def neighbours_of(
    sources: Floats,
    strides: Floats,
    integers: Ints,
    kinds: Ints,
    lower: Floats,
    upper: Floats,
    known: Keys,
    visited: Keys,
    claimed: Keys,
    salt: np.uint64,
    seed: np.uint64,
) -> tuple[Floats, Ints, Keys, int]:
    """At most one new neighbour of each of `sources`, with its source's number and its visit key.

    The last value is the number of sources tried.

    A neighbour keeps its source's reals. It changes one, two or, once those are used up, more
    integers; or it takes a multiple of the source's row of `strides`, a difference between good
    designs, which follows a narrow valley. It is new if its key is not in the table `known`, and
    its visit key (its integers and `salt`) is in neither `visited` nor `claimed`, which takes it.
    """
    X = np.empty_like(sources)
    origins, visits = np.empty(len(X), dtype=np.int64), np.empty(len(X), dtype=np.uint64)
    assignment = np.empty(len(integers))
    state, count, source, attempts = scramble(seed), 0, -1, 0
    while source + 1 < len(sources) and attempts < _MEAN_ATTEMPTS * len(sources) + 10 * _ATTEMPTS:
        source += 1
        for attempt in range(_ATTEMPTS):
            attempts += 1
            for j in range(sources.shape[1]):
                X[count, j] = sources[source, j]
            state, style = uniform(state)
            state, reach = uniform(state)
            if attempt == 0 and style < 0.25:
                multiple = 2 ** (1 - 3 * reach)
                for j in integers:
                    moved = X[count, j] + np.rint(strides[source, j] * multiple)
                    X[count, j] = min(max(moved, lower[j]), upper[j]) + 0.0
            else:
                changes = 1 + int(style * min(1.6 + attempt / 2, 2 + attempt / 16))
                for _ in range(changes):
                    state, index = below(state, len(integers))
                    state, share = uniform(state)
                    j = integers[index]
                    low, high = lower[j], upper[j]
                    if kinds[j] == UNORDERED or (kinds[j] == SORTED and share < 0.3):
                        state, X[count, j] = other_value(state, X[count, j], low, high)
                        continue
                    # Log-uniform steps, mostly short, serve narrow ranges and wide ones alike.
                    state, sign = uniform(state)
                    power = share * (reach if attempt < 8 else 1.0)
                    step = np.copysign((high - low) ** power if high - low > 1 else 1, sign - 0.5)
                    X[count, j] = stepped(X[count, j], step, low, high)
            for index, j in enumerate(integers):
                assignment[index] = X[count, j]
            visit = scramble(key_of(assignment) ^ salt) | np.uint64(1)
            if known[slot_of(known, key_of(X[count]))] or visited[slot_of(visited, visit)]:
                continue
            if claim(claimed, visit):
                origins[count], visits[count] = source, visit
                count += 1
                break
    return X[:count].copy(), origins[:count].copy(), visits[:count].copy(), source + 1
