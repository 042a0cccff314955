"""The hashes of evaluated designs, which the search keeps so as not to evaluate one twice."""

import numpy as np

from bnb_ray.arrays import Keys, Mask
from bnb_ray.numerics.keys import claim_all, holds, table_of
from bnb_ray.search.state import Stateful
from bnb_ray.search.tree.nodes import Table

# Beyond this many keys, the older half is forgotten. A model that is called so often is cheap, so a
# repeat does little harm.
_MOST_KEYS = 4_000_000
# A solve is sent this many of the latest keys.
_SENT_KEYS = 131_072


class KeySet(Stateful):
    """A set of keys. Only their list is saved, and the hash table is rebuilt from it."""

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
        """Add the `keys`, and return which of them were new."""
        if len(self) > _MOST_KEYS:
            self.keys = self.keys[len(self) // 2 :]
        if 2 * (len(self) + len(keys)) > len(self.table):
            self.table = table_of(self.keys, len(keys))
        new, size = claim_all(self.table, keys), len(self)
        self._log.grow(int(np.count_nonzero(new)))
        self._log["key"][size:] = keys[new]
        return new

    def holds(self, keys: Keys) -> Mask:
        return holds(self.table, keys)

    def latest(self) -> Keys:
        return self.keys[-_SENT_KEYS:].copy()
