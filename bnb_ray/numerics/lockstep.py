"""Many small tasks advancing side by side, so that each round is one batch for the model."""

from collections import deque

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.numerics.steps import Ledger, Steps

Task = Steps[None]


def together(ledger: Ledger, tasks: deque[Task], seen: Floats) -> Steps[Floats]:
    """Run the `tasks`, which may append more, and return the rows that were evaluated.

    No design is evaluated twice, and none that is among the `seen` rows. When the allowance runs
    short, the newest tasks are abandoned.
    """
    space = ledger.space
    table, size = np.empty((len(seen) + ledger.left, space.width)), len(seen)
    table[:size] = seen
    memory = dict(zip(keys_of(space.X(seen)).tolist(), range(size), strict=True))
    waiting: list[tuple[Task, Floats]] = []
    while True:
        while tasks:
            task = tasks.popleft()
            if (X := next(task, None)) is not None:
                waiting.append((task, X))
        if not waiting:
            return table[len(seen) : size].copy()
        batch = np.concatenate([X for _, X in waiting]) if len(waiting) > 1 else waiting[0][1]
        keys = keys_of(batch).tolist()
        new = {key: index for index, key in enumerate(keys) if key not in memory}
        if len(new) > ledger.left:
            waiting.pop()
            continue
        first, size = size, size + len(new)
        memory.update(zip(new, range(first, size), strict=True))
        if len(new) == len(keys):
            table[first:size] = yield from ledger.evaluate(batch)
            rows = table[first:size].copy()
        else:
            table[first:size] = yield from ledger.evaluate(batch.take(list(new.values()), axis=0))
            rows = table.take([memory[key] for key in keys], axis=0)
        served, waiting, start = waiting, [], 0
        for task, X in served:
            start += len(X)
            try:
                waiting.append((task, task.send(rows[start - len(X) : start])))
            except StopIteration:
                continue
