"""Integer neighbours of designs, compiled. None is proposed twice."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Keys
from bnb_ray.numerics.compiled import below, helper, kernel, scramble, uniform
from bnb_ray.numerics.keys import claim, key_of, slot_of
from bnb_ray.numerics.nsga2.variation import other_value, stepped
from bnb_ray.problem.encoding.space import SORTED, UNORDERED

# Each of the `MOVES` says how many integers change, and how. With NEAR each takes one step, and
# with FAR it goes any distance. With RUN, at least that many adjacent variables take one step each,
# which suits the links of a chain. The move that changes none follows a stride instead.
NEAR, FAR, RUN = range(3)
MOVES = ((0, NEAR), (1, NEAR), (2, NEAR), (3, NEAR), (4, NEAR), (1, FAR), (2, FAR), (2, RUN))
# Up to `_ATTEMPTS` moves are tried for one new neighbour. Once the attempts add up to
# `_MEAN_ATTEMPTS` for each source, the remaining sources are passed over.
_ATTEMPTS, _MEAN_ATTEMPTS = 24, 4


@helper
def _changed(
    state: np.uint64, value: float, kind: int, low: float, high: float, far: bool
) -> tuple[np.uint64, float]:
    state, share = uniform(state)
    if kind == UNORDERED or (kind == SORTED and far and share < 0.5):
        return other_value(state, value, low, high)
    state, side = uniform(state)
    # Log-uniform distances serve narrow ranges and wide ones alike.
    distance = (high - low) ** share if far else 1.0
    return state, stepped(value, np.copysign(distance, side - 0.5), low, high)


@kernel(
    "Tuple((f8[:, ::1], i8[::1], i8[::1], u8[::1], i8))(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1],"
    " i8[::1], f8[::1], f8[::1], Array(u8, 1, 'C', readonly=True), u8[::1], u8[::1], u8, u8)"
)
def neighbours_of(
    sources: Floats,
    strides: Floats,
    odds: Floats,
    integers: Ints,
    kinds: Ints,
    lower: Floats,
    upper: Floats,
    seen: Keys,
    visited: Keys,
    claimed: Keys,
    salt: np.uint64,
    seed: np.uint64,
) -> tuple[Floats, Ints, Ints, Keys, int]:
    """Find at most one new neighbour of each of the `sources`, with the same reals.

    Args:
        strides: For each source, a difference between good designs. Following it keeps a move
            inside a narrow valley.
        odds: The cumulative probabilities of the `MOVES`.
        seen: A hash table of the designs that are not new.
        visited, claimed: Hash tables of visit keys that are not new. A visit key is a hash of a
            design's integers and `salt`. Those of the neighbours are added to `claimed`.

    Returns:
        The neighbours; the source, the move and the visit key of each; and the number of sources
            that were tried.
    """
    X = np.empty_like(sources)
    origins, moves = np.empty(len(X), dtype=np.int64), np.empty(len(X), dtype=np.int64)
    visits, assignment = np.empty(len(X), dtype=np.uint64), np.empty(len(integers))
    state, count, source, attempts = scramble(seed), 0, -1, 0
    while source + 1 < len(sources) and attempts < _MEAN_ATTEMPTS * len(sources) + 10 * _ATTEMPTS:
        source += 1
        for _ in range(_ATTEMPTS):
            attempts += 1
            for j in range(sources.shape[1]):
                X[count, j] = sources[source, j]
            state, share = uniform(state)
            move = 0
            while move + 1 < len(odds) and share >= odds[move]:
                move += 1
            changes, style = MOVES[move]
            if not changes:
                state, share = uniform(state)
                multiple = 1.0 if share < 0.5 else 2 ** (7 * share - 5.5)
                for j in integers:
                    moved = X[count, j] + np.rint(strides[source, j] * multiple)
                    X[count, j] = min(max(moved, lower[j]), upper[j]) + 0.0
            state, index = below(state, len(integers))
            if style == RUN:
                state, share = uniform(state)
                changes = min(int(changes * 4**share), len(integers))
            for _ in range(changes):
                state, jump = below(state, len(integers) - 1)
                index = (index + 1 + jump * (style != RUN)) % len(integers)
                j = integers[index]
                state, X[count, j] = _changed(
                    state, X[count, j], kinds[j], lower[j], upper[j], style == FAR
                )
            for index, j in enumerate(integers):
                assignment[index] = X[count, j]
            visit = scramble(key_of(assignment) ^ salt) | np.uint64(1)
            if seen[slot_of(seen, key_of(X[count]))] or visited[slot_of(visited, visit)]:
                continue
            if claim(claimed, visit):
                origins[count], moves[count], visits[count] = source, move, visit
                count += 1
                break
    return (
        X[:count].copy(),
        origins[:count].copy(),
        moves[:count].copy(),
        visits[:count].copy(),
        source + 1,
    )
