"""Keys, which are 64-bit hashes of designs, and hash tables of them. They prevent repeats.

Among ten million designs, the chance that any two share a key is 3e-6. One design would then be
skipped.
"""

import numpy as np

from bnb_ray.arrays import Floats, Keys, Mask
from bnb_ray.numerics.compiled import STRIDE, helper, kernel, scramble


@helper
def key_of(design: Floats) -> np.uint64:
    key = STRIDE
    for value in design:
        # Adding zero turns -0.0 into 0.0.
        key = scramble(key ^ np.float64(value + 0.0).view(np.uint64)) + STRIDE
    return key | np.uint64(1)  # 0 marks an empty slot.


@helper
def slot_of(table: Keys, key: np.uint64) -> int:
    """Where `key` is, or else the empty slot where it belongs."""
    last = len(table) - 1
    slot = int(np.int64(key >> np.uint64(1))) & last
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + 1) & last
    return slot


@helper
def claim(table: Keys, key: np.uint64) -> bool:
    """Add `key` to the table, and return whether it was new."""
    slot = slot_of(table, key)
    new = table[slot] == 0
    table[slot] = key
    return bool(new)


@kernel("u8[::1](Array(f8, 2, 'A', readonly=True))")
def keys_of(X: Floats) -> Keys:
    """One key per design."""
    keys = np.empty(len(X), dtype=np.uint64)
    for index in range(len(X)):
        keys[index] = key_of(X[index])
    return keys


@kernel("b1[::1](u8[::1], u8[::1])")
def claim_all(table: Keys, keys: Keys) -> Mask:
    """Add `keys` to the table, and return which were new. Of equal ones, only the first is."""
    new = np.empty(len(keys), dtype=np.bool_)
    for index in range(len(keys)):
        new[index] = claim(table, keys[index])
    return new


@kernel("b1[::1](u8[::1], u8[::1])")
def holds(table: Keys, keys: Keys) -> Mask:
    """Mark the `keys` that are in the table."""
    held = np.empty(len(keys), dtype=np.bool_)
    for index in range(len(keys)):
        held[index] = table[slot_of(table, keys[index])] != 0
    return held


def table_of(keys: Keys, room: int) -> Keys:
    """A table of `keys` with room for `room` more. It stays half empty, so look-ups are quick."""
    table = np.zeros(1 << (2 * (len(keys) + room)).bit_length(), dtype=np.uint64)
    claim_all(table, keys)
    return table


def first_of_equals(keys: Keys) -> Mask:
    """Mark each key that no earlier one equals."""
    return claim_all(table_of(keys[:0], len(keys)), keys)
