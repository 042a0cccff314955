"""What the default search remembers in order not to evaluate a design twice."""

import numpy as np

from bnb_ray.arrays import Floats, Keys, Mask
from bnb_ray.model.space import Space
from bnb_ray.search.nodes import Table
from bnb_ray.solvers.keys import claim_all, holds, keys_of, table_of

# Past this many keys the older half is forgotten: a model that is called so often is cheap.
_MOST_KEYS = 4_000_000
# A solve is sent this many of the latest keys, and this many rows from earlier descents.
_SENT_KEYS, _SENT_ROWS = 131_072, 2_000
_KEPT_NUMBERS = 400_000


def leaf_keys(space: Space, rows: Floats) -> Keys:
    """One key per row, from its integers alone."""
    return keys_of(rows[:, space.integers])


class Seen:
    """A set of keys. The log is its state; the hash table is rebuilt from it."""

    saved = ("keys",)

    def __init__(self) -> None:
        self.keys = np.empty(0, dtype=np.uint64)

    @property
    def keys(self) -> Keys:
        return self._log["key"]

    @keys.setter
    def keys(self, keys: Keys) -> None:
        self._log = Table([("key", "u8")])
        self._log.grow(len(keys))
        self._log["key"][:] = keys
        self.table = table_of(self.keys, 1_000)

    def __len__(self) -> int:
        return len(self._log)

    def add(self, keys: Keys) -> Mask:
        """Enter `keys`, and mark those that were new."""
        if len(self) > _MOST_KEYS:
            self.keys = self.keys[len(self) // 2 :]
        if 2 * (len(self) + len(keys)) > len(self.table):
            self.table = table_of(self.keys, len(keys))
        new = claim_all(self.table, keys)
        slots = self._log.grow(int(new.sum()))
        self._log["key"][slots] = keys[new]
        return new

    def holds(self, keys: Keys) -> Mask:
        return holds(self.table, keys)

    def latest(self) -> Keys:
        return self.keys[-_SENT_KEYS:].copy()


class Recall:
    """The latest rows that descents evaluated. A later descent in the same leaf reuses them."""

    saved = ("rows", "leaves")

    def __init__(self, space: Space) -> None:
        self._space = space
        self.rows = space.no_rows()
        self.leaves = np.empty(0, dtype=np.uint64)

    def add(self, rows: Floats) -> None:
        kept = min(_KEPT_NUMBERS // self._space.width, 4 * _SENT_ROWS)
        self.rows = np.concatenate([self.rows, rows])[-kept:]
        self.leaves = np.concatenate([self.leaves, leaf_keys(self._space, rows)])[-kept:]

    def near(self, starts: Floats) -> Floats:
        """The rows in the leaves of `starts`."""
        wanted = table_of(leaf_keys(self._space, starts), 0)
        return self.rows[np.flatnonzero(holds(wanted, self.leaves))[-_SENT_ROWS:]]
