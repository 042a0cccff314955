"""The checks that open a run: that the model works at all, and on resuming, that it is the same."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.errors import ModelError
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.evaluation import Failure
from bnb_ray.problem.problem import Problem
from bnb_ray.search.opening import SAME_OUTPUT
from bnb_ray.search.solves.base import Outcome, Report, Solve


def model_error(which: str, failures: list[Failure]) -> ModelError:
    """The error for a model that failed on `which` designs, with the commonest traceback."""
    error = Counter(failure.error for failure in failures).most_common(1)[0][0]
    trace = next(failure.traceback for failure in failures if failure.error == error)
    return ModelError(f"the model failed on {which}: {error}\n{trace}".rstrip())


@dataclass(kw_only=True)
class Recheck(Solve):
    """Evaluate `rows` again; if they differ, once more, to pass over the outputs that are noisy.

    Reports the rows `now`, and which of their outputs have `changed`.
    """

    rows: Floats

    def steps(self, ledger: Ledger) -> Steps[Report]:
        X, outputs = ledger.space.X(self.rows).copy(), slice(ledger.space.variables, -1)

        def differ(a: Floats, b: Floats) -> Mask:
            return ~np.isclose(a[:, outputs], b[:, outputs], rtol=SAME_OUTPUT, atol=0)

        now = yield from ledger.evaluate(X)
        changed = differ(self.rows, now) & (now[:, -1:] < np.inf)
        if changed.any():
            changed &= ~differ(now, (yield from ledger.evaluate(X))).any(axis=0)
        return {"now": now, "changed": changed}

    def change(self, outcome: Outcome, problem: Problem) -> str | None:
        """An output that has changed, in words. ModelError if every design now fails."""
        now, changed = outcome.report["now"], outcome.report["changed"]
        if (now[:, -1] == np.inf).all():
            failures = [failure for _, failure in outcome.failed]
            raise model_error("designs that it evaluated before", failures)
        if not changed.any():
            return None
        design, output = np.argwhere(changed)[0]
        name = [*problem.objectives, *problem.constraints][output]
        sign = -1 if output < len(problem.objectives) and name in problem.maximize else 1
        old, new = (
            sign * each[design, len(problem.variables) + output] for each in (self.rows, now)
        )
        return f"the model changed: {name!r} was {old:.10g}, now {new:.10g}, for the same design"
