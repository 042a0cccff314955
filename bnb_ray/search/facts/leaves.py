"""The promising leaves: the best design of each assignment of the integers near the front."""

from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Keys
from bnb_ray.numerics.keys import keys_of
from bnb_ray.numerics.nsga2.survival import rank_and_crowd
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, evaluated
from bnb_ray.search.facts.archive import Archive
from bnb_ray.search.facts.key_set import KeySet
from bnb_ray.search.state import Stateful
from bnb_ray.search.tree.nodes import Records

# The stages of a leaf. It is POLISHED once a descent has optimised its reals, and TRACED once
# continuation has found its own front. It is BUSY while a descent works on it.
FOUND, POLISHED, TRACED, BUSY = range(4)
# A leaf whose remoteness is at most this counts as being on the front.
ON_FRONT = 0.01
_MOST_LEAVES, _MOST_NUMBERS = 2_000, 500_000
# A leaf has a remoteness of 1 if it lies this share of the front's extent behind the front.
_NEAR = 0.01
# A polished leaf is polished again if a design turns up in it whose remoteness is lower by this.
_RENEWAL = 0.1


def leaf_keys(space: Space, rows: Floats) -> Keys:
    """One key for each row, which depends only on its active integers."""
    return keys_of(space.canonical(rows).take(space.integers, axis=1))


class Leaves(Stateful):
    """A record for each promising leaf, sorted by remoteness.

    A leaf's `remoteness` is 0 on the front, about 1 just behind it, and greater further back. Its
    `effort` counts the neighbours that were drawn from it since it was polished. Rows that are
    offered wait until the records are next read, so that one query to the archive serves several
    solves.
    """

    saved = ("as_last_read", "offered", "stale", "repairable", "polished")

    def __init__(self, space: Space, without_sentinels: Callable[[Floats], Floats]) -> None:
        self._space, self._without_sentinels = space, without_sentinels
        fields = [
            ("key", "u8"),
            ("row", "f8", (space.width,)),
            ("remoteness", "f8"),
            ("effort", "f8"),
            ("stage", "i8"),
        ]
        self.as_last_read = np.zeros(0, dtype=fields)
        self.offered: list[Floats] = []
        self.stale = False
        # A leaf may drop out of the records and come back. It then need not be polished again.
        self.polished = KeySet()
        # For each constraint, 1 if changing the reals was seen to change it, -1 if it never did,
        # and 0 while nothing is known.
        self.repairable = np.zeros(len(space.constraint_lower), dtype=np.int64)

    def offer(self, rows: Floats) -> None:
        """Queue `rows` for the next refresh. Call it with no rows when the archive has changed."""
        self.offered.append(evaluated(rows))
        self.stale = True

    @property
    def backlog(self) -> int:
        return sum(map(len, self.offered))

    def records(self, archive: Archive) -> Records:
        """Return the records, after refreshing them if they are out of date."""
        if self.stale:
            self._refresh(archive)
        return self.as_last_read

    def settle(self, rows: Floats, stage: int) -> None:
        """Set the stage of each row's leaf.

        Unless the row is void, it becomes the leaf's design.
        """
        if not len(rows):
            return
        records, keys = self.as_last_read, leaf_keys(self._space, rows)
        which, places = (keys[:, None] == records["key"]).nonzero()
        worked = rows[which, VIOLATION] < np.inf
        records["stage"][places], records["row"][places[worked]] = stage, rows[which[worked]]
        if stage == POLISHED:
            records["effort"][places] = 0
            self.polished.add(keys)
        self.stale |= stage != BUSY

    def learn(self, rows: Floats) -> None:
        """Learn from the rows of descents which constraints depend on the reals."""
        if (self.repairable > 0).all() or not len(rows := evaluated(rows)):
            return
        keys = leaf_keys(self._space, rows)
        order = np.argsort(keys, kind="stable")
        same_leaf = np.diff(keys[order]) == 0
        if same_leaf.any():
            moved = (np.diff(self._space.C(rows)[order], axis=0)[same_leaf] != 0).any(axis=0)
            self.repairable = np.where(moved | (self.repairable > 0), 1, -1)

    def _refresh(self, archive: Archive) -> None:
        space, old = self._space, self.as_last_read
        # A sentinel may have been recognised since a row was offered.
        rows = self._without_sentinels(np.concatenate([old["row"], *self.offered]))
        keys = np.concatenate([old["key"], leaf_keys(space, rows[len(old) :])])
        self.offered, self.stale = [], False
        remoteness = self._remoteness(rows, archive)
        # `best` is each leaf's least remote row, or the older of two equal ones. `first` is its
        # oldest row, which is its record if it has one.
        order = np.lexsort((remoteness, keys))
        starts = np.flatnonzero(np.concatenate([[True], np.diff(keys[order]) != 0]))[: len(order)]
        best, first = order[starts], np.minimum.reduceat(order, starts)
        listed = first < len(old)
        stage, effort = np.zeros(len(best), dtype=np.int64), np.zeros(len(best))
        stage[listed], effort[listed] = old["stage"][first[listed]], old["effort"][first[listed]]
        renewed = remoteness[best] < remoteness[first] - _RENEWAL
        stage[renewed & (stage == POLISHED)] = FOUND
        stage[~listed & (remoteness[best] > 0) & self.polished.holds(keys[best])] = POLISHED
        # Among equally remote leaves, the least explored ones are kept.
        kept = np.lexsort((effort, remoteness[best]))
        kept = kept[
            (np.arange(len(kept)) < min(_MOST_LEAVES, _MOST_NUMBERS // space.width))
            | (stage[kept] == BUSY)
        ]
        records = np.zeros(len(kept), dtype=old.dtype)
        records["key"], records["row"] = keys[best[kept]], rows[best[kept]]
        records["remoteness"] = remoteness[best[kept]]
        records["effort"], records["stage"] = effort[kept], stage[kept]
        self.as_last_read = records

    def _remoteness(self, rows: Floats, archive: Archive) -> Floats:
        space, violation = self._space, rows[:, VIOLATION]
        good = violation == 0
        if not good.any():
            return np.argsort(violation, kind="stable").argsort() / 5.0
        remoteness: Floats = np.maximum(-archive.gaps(space.F(rows)), 0) / _NEAR
        absent = (space.F(rows) == ABSENT).any(axis=1)
        if absent.any():
            remoteness[absent] = np.median(remoteness[~absent])
        if not len(space.reals):
            # Without reals a front has few points, and the Pareto rank says more than a distance
            # does.
            remoteness[good] = rank_and_crowd(np.array(space.F(rows[good]), order="C"))[0]
            remoteness[good] /= 1 if space.objectives > 1 else 5
        if not good.all():
            # An infeasible design with good objectives is worth a visit, and more so the less it
            # violates. It is worth much less if the reals cannot repair it.
            share = np.argsort(violation[~good], kind="stable").argsort() / (~good).sum()
            stuck = (space.excess(space.C(rows[~good])) > 0)[:, self.repairable < 0].any(axis=1)
            remoteness[~good] += 1 + 4 * share + 20 * (stuck | (not len(space.reals)))
        return remoteness
