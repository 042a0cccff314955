"""Random numbers in a copy of the model."""

import gc
import random
import secrets
from typing import Any

import numpy as np

_KINDS = (np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random)


def reseed() -> None:
    """Give every generator in this process a stream of its own.

    Pickling, forking and importing a module that seeds one would each replay another process's
    numbers. The garbage collector knows the generators, whichever way they came. They are changed
    in place, since the model may hold only their bound methods.
    """
    # By `type`, because `isinstance` would wake lazy proxies.
    for each in [each for each in gc.get_objects() if issubclass(type(each), _KINDS)]:
        if isinstance(each, np.random.BitGenerator):
            # Setting its state would leave the seed from which `spawn` makes children.
            type(each).__init__(each)
        elif isinstance(each, np.random.RandomState):
            # Its bit generator is among the others, but it keeps a normal deviate of its own.
            each.set_state({**each.get_state(legacy=False), "has_gauss": 0})
        elif isinstance(each, np.random.SeedSequence):
            # As a seed it means what it did. Only its children are new.
            state: dict[str, Any] = {**each.state, "n_children_spawned": secrets.randbits(31)}
            type(each).__init__(each, **state)
        else:
            each.seed()
