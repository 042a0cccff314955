"""Giving each copy of the model its own random numbers."""

import gc
import random
import secrets
from typing import Any

import numpy as np

_KINDS = (np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random)


def reseed() -> None:
    """Give every random generator in this process a stream of its own.

    Otherwise a generator that was pickled, forked or seeded on import would repeat the numbers of
    another process. The generators are found through the garbage collector. They are changed in
    place, since the model may hold only their bound methods.
    """
    # This asks for the `type`, because `isinstance` would make lazy proxies load their objects.
    for each in [each for each in gc.get_objects() if issubclass(type(each), _KINDS)]:
        if isinstance(each, np.random.BitGenerator):
            # Setting only its state would keep the seed from which `spawn` makes its children.
            type(each).__init__(each)
        elif isinstance(each, np.random.RandomState):
            # Its bit generator is reseeded like any other, but it also caches a normal deviate.
            each.set_state({**each.get_state(legacy=False), "has_gauss": 0})
        elif isinstance(each, np.random.SeedSequence):
            # It still gives the same seed, but the children that it spawns are new.
            state: dict[str, Any] = {**each.state, "n_children_spawned": secrets.randbits(31)}
            type(each).__init__(each, **state)
        else:
            each.seed()
