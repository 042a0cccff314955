"""Many small tasks advancing side by side, so that each round is one batch for the model."""

from collections import deque

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.numerics.steps import Ledger, Steps

Task = Steps[None]


def together(ledger: Ledger, tasks: deque[Task], known: Floats) -> Steps[Floats]:
    """Run `tasks`, which may append more, and return the rows evaluated.

    No design is evaluated twice, nor any among the `known` rows. When the allowance runs short,
    the youngest tasks are abandoned.
    """
    space = ledger.space
    memory = dict(zip(keys_of(space.X(known)).tolist(), known, strict=True))
    evaluated = [space.no_rows()]
    waiting: list[tuple[Task, Floats]] = []
    while True:
        while tasks:
            task = tasks.popleft()
            if (X := next(task, None)) is not None:
                waiting.append((task, X))
        if not waiting:
            return np.concatenate(evaluated)
        batch = np.concatenate([X for _, X in waiting])
        keys = keys_of(batch).tolist()
        new = {key: index for index, key in enumerate(keys) if key not in memory}
        if len(new) > ledger.left:
            waiting.pop()
            continue
        if new:
            evaluated.append((yield from ledger.evaluate(batch[list(new.values())])))
            memory.update(zip(new, evaluated[-1], strict=True))
        rows = np.array([memory[key] for key in keys])
        served, waiting, start = waiting, [], 0
        for task, X in served:
            start += len(X)
            try:
                waiting.append((task, task.send(rows[start - len(X) : start])))
            except StopIteration:
                continue
