"""Even samples of a front, and its sparse places.

Points are scaled objectives, sorted by the first of them.
"""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask

# Farthest-point sampling costs points times picks, so it draws from at most this many per pick.
_CANDIDATES_PER_PICK = 20
# In `representatives`, a point is compared with this many neighbours for each objective. A
# neighbour replaces it if it lags less by `_MARGIN`, plus `_PRICE_OF_ANGLE` times the angle between
# them.
_NEIGHBOURS_PER_OBJECTIVE, _MARGIN, _PRICE_OF_ANGLE = 10, 0.01, 0.1
# Objectives this close are a tie.
_TIE = 1e-6
# With over two objectives, pairs are drawn from a sample of one point in `_THINNER`, which has at
# least `_SMALLEST_SAMPLE` points.
_THINNER, _SMALLEST_SAMPLE = 6, 100


def evenly_spread(points: Floats, count: int, offset: float | None = None) -> Ints:
    """The sorted positions of `count` evenly spread points, or of all if there are no more.

    They include each objective's best point, unless an `offset` in [0, 1) shifts the sample.
    """
    if not 0 < count < len(points):
        return np.arange(min(count, len(points)))
    if points.shape[1] != 2:
        return _farthest_first(points, count, offset)
    along = _along(points, count)
    steps = np.arange(count)
    shares = steps / max(count - 1, 1) if offset is None else (steps + offset) / count
    picks = (along[1:] + along[:-1]).searchsorted(2 * along[-1] * shares, side="right")
    # Two targets may share their nearest point; then the later takes the next one.
    return np.minimum(np.maximum.accumulate(picks - steps), len(points) - count) + steps


def _along(points: Floats, count: int) -> Floats:
    """Distance along a two-objective front, with each break counted as one of `count` steps."""
    along = points[:, 0] - points[:, 1]
    steps, longest = along[1:] - along[:-1], (along[-1] - along[0]) / count
    for _ in range(3):
        longest = np.minimum(steps, longest).sum() / count
    along[0], along[1:] = 0, np.minimum(steps, 1.5 * longest).cumsum()
    return along


def _farthest_first(points: Floats, count: int, offset: float | None) -> Ints:
    stride = max(1, len(points) // max(count * _CANDIDATES_PER_PICK, 2000))
    start = int((offset or 0) * len(points))
    ends = points.argmin(axis=0) if offset is None else np.array([start])
    candidates = np.union1d(np.arange(start % stride, len(points), stride), ends)
    columns = np.array(points[candidates].T, order="C")
    first = list(dict.fromkeys(np.searchsorted(candidates, ends).tolist()))
    distances = np.full(len(candidates), np.inf)
    picks = []
    for number in range(count):
        picks.append(pick := first[number] if number < len(first) else int(distances.argmax()))
        np.minimum(distances, ((columns - columns[:, pick, None]) ** 2).sum(axis=0), out=distances)
        distances[pick] = -1
    return np.sort(candidates[picks])


def representatives(points: Floats, count: int) -> Ints:
    """Like `evenly_spread`, but with over two objectives a clearly better neighbour is preferred.

    With many objectives, points that lag behind the others are seldom dominated, and an even sample
    favours them because they lie apart. A point's lag is its distance from the origin, less the
    linear trend of that distance in nearby directions. The best point in an objective is replaced
    only by one that ties with it there.
    """
    picks = evenly_spread(points, count)
    near = _NEIGHBOURS_PER_OBJECTIVE * points.shape[1]
    if points.shape[1] <= 2 or len(points) < max(near, 2 * count):
        return picks
    lengths = np.linalg.norm(points, axis=1)
    directions = points / np.maximum(lengths, 1e-300)[:, None]
    ends = points.argmin(axis=0)
    for slot, pick in enumerate(picks):
        if pick in ends:
            ties = np.flatnonzero((points <= points[pick] + _TIE)[:, ends == pick].all(axis=1))
            ties = np.union1d(np.setdiff1d(ties, picks), pick)
            best = ties[lengths[ties].argmin()]
            picks[slot] = best if lengths[best] < lengths[pick] - _MARGIN else pick
            continue
        apart = np.linalg.norm(directions - directions[pick], axis=1)
        others = np.argpartition(apart, near - 1)[:near]
        others = np.union1d(np.setdiff1d(others, picks), pick)
        terms = np.column_stack([np.ones(len(others)), directions[others] - directions[pick]])
        lags = lengths[others] - terms @ np.linalg.lstsq(terms, lengths[others], rcond=0.01)[0]
        prices = _MARGIN * (others != pick) + _PRICE_OF_ANGLE * apart[others]
        picks[slot] = others[(lags + prices).argmin()]
    return np.sort(picks)


def thinned(points: Floats, count: int) -> Mask:
    """Keep `count` points by dropping the most crowded, round by round. The ends are kept."""
    alive = np.arange(len(points))
    while len(alive) > count:
        room, rivals = _room(points[alive])
        room[points[alive].argmin(axis=0)[:count]] = np.inf
        order = np.argsort(room, kind="stable")[: len(alive) - count]
        places = np.full(len(alive), len(alive))
        # The crowded points are ranked in a scrambled order, so that an even stretch loses many in
        # a round.
        places[order] = np.argsort(order * 0.6180339887498949 % 1, kind="stable").argsort()
        # No point is dropped in the same round as its neighbour, since that would leave a hole.
        alive = np.delete(alive, order[places[order] < places[rivals[order]].min(axis=1)])
    kept = np.zeros(len(points), dtype=bool)
    kept[alive] = True
    return kept


def _room(points: Floats) -> tuple[Floats, Ints]:
    """The hole that each point would leave, and the neighbours on which that depends."""
    if points.shape[1] == 2:
        steps = np.pad(np.diff(points[:, 0] - points[:, 1]), 1, constant_values=np.inf)
        sides = np.arange(len(points))[:, None] + np.array([-1, 1], dtype=np.int64)
        return steps[:-1] + steps[1:], sides % len(points)
    distances, nearest = _nearest(points, points, 2)
    return distances.sum(axis=1), nearest


def _nearest(points: Floats, queries: Floats, count: int) -> tuple[Floats, Ints]:
    """The distances and positions of the points nearest to each query, other than itself."""
    from scipy.spatial import KDTree

    ranks = list(range(2, min(count + 1, len(points)) + 1))
    distances, nearest = KDTree(points, balanced_tree=False).query(queries, k=ranks)
    return np.asarray(distances), np.asarray(nearest, dtype=np.int64)


def wide_pairs(points: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Up to `count` pairs of nearby points with much empty room between them.

    There must be at least two points.
    """
    if points.shape[1] == 2:
        across, down = np.abs(np.diff(points, axis=0)).T
        widths = np.minimum(across, down) + 0.05 * (across + down) + 1e-100
        # A true break in the front stays wide for ever, so no gap may draw more than its share.
        weights = np.minimum(widths, 8 * widths.mean()) ** 2
        first = rng.choice(len(widths), min(count, 3 * len(widths)), p=weights / weights.sum())
        return first, first + 1
    from scipy.spatial import KDTree

    # Neighbours in a thin sample span the holes, where those among all the points would not.
    sample = rng.permutation(len(points))[: max(len(points) // _THINNER, _SMALLEST_SAMPLE)]
    first = np.resize(sample, 6 * count)
    nearest = _nearest(points[sample], points[first], 4 * points.shape[1])[1]
    second = sample[nearest[np.arange(len(first)), rng.integers(nearest.shape[1], size=len(first))]]
    middles = (points[first] + points[second]) / 2
    room = np.asarray(KDTree(points, balanced_tree=False).query(middles)[0])
    widest = np.argsort(-room * rng.uniform(0.7, 1, len(room)), kind="stable")[:count]
    return first[widest], second[widest]
