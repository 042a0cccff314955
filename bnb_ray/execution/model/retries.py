"""Trying failed designs again."""

from collections.abc import Callable

import numpy as np

from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated, Numbered, after_attempts, joined

# This evaluates the designs in order. It may stop after a slow one, so that its result can be
# saved.
Evaluate = Callable[[Numbered], Evaluated]


def in_full(evaluate: Evaluate, designs: Numbered) -> Evaluated:
    """Call `evaluate` until all the `designs` have their rows."""
    parts = [evaluate(designs)]
    while (done := sum(len(part.rows) for part in parts)) < len(designs):
        parts.append(evaluate(designs[done:]))
    return joined(parts)


def with_retries(evaluate: Evaluate, retries: int) -> Evaluate:
    """Wrap `evaluate`, so that it tries each failed design up to `retries` more times."""

    def retrying(designs: Numbered) -> Evaluated:
        batch = evaluate(designs)
        attempts = list(batch.details.retried if batch.details else ())
        for _ in range(retries):
            failed = np.array(
                [at for at, f in sorted(batch.failures.items()) if f.error != UNSIZED]
            )
            if not len(failed):
                break
            again, order = in_full(evaluate, designs[failed]), np.arange(len(batch.rows))
            attempts += [batch.chosen(failed), *(again.details.retried if again.details else ())]
            order[failed] = len(order) + np.arange(len(failed))
            batch = joined([batch, again]).chosen(order)
        return batch if batch.details and batch.details.retried else after_attempts(batch, attempts)

    return retrying if retries else evaluate
