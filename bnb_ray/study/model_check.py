"""The checks that open a run: that the model works at all, and on resuming, that it is the same."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.errors import ModelError
from bnb_ray.numerics.keys import keys_of
from bnb_ray.numerics.steps import Ledger, Steps
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, Space, is_void
from bnb_ray.problem.evaluation.evaluator import Failure
from bnb_ray.search.algorithms.opening import differing
from bnb_ray.search.solves.base import PROBE, Outcome, Report, Solve

# A model that seems to have changed is asked this often in all, since noise may repeat by chance.
ROUNDS = 3
# A noisy output has changed if most designs, and at least so many, moved by this many times the
# widest scatter. A front's designs are its lucky draws, and so lie a few deviations off.
_FEWEST_MOVED, _FAR = 3, 15.0


def model_error(which: str, failures: list[Failure]) -> ModelError:
    """The error for a model that failed on `which` designs, with the commonest traceback."""
    error = Counter(failure.error for failure in failures).most_common(1)[0][0]
    trace = next(failure.traceback for failure in failures if failure.error == error)
    return ModelError(f"the model failed on {which}: {error}\n{trace}".rstrip())


def varied_rows(space: Space, rows: Floats, others: Floats, least: int, most: int) -> Floats:
    """`rows` and the first `others`, `least` in all; but first, up to `most`, any with new options.

    Each option of a choice may have its own data, such as a material's price.
    """
    while len(rows) < most:
        others = others[~np.isin(keys_of(space.X(others)), keys_of(space.X(rows)))]
        new = np.zeros(len(others))
        for column in space.descriptors:
            new += ~np.isin(others[:, column], rows[:, column])
        if not len(others) or (len(rows) >= least and not new.any()):
            break
        rows = np.concatenate([rows, others[new.argmax(), None]])
    return rows


@dataclass(kw_only=True)
class Recheck(Solve):
    """Evaluate `rows` again; while they seem to have changed, again, to tell that from noise.

    Reports the rows `now`, and which of their outputs have `changed`.
    """

    rows: Floats

    @staticmethod
    def of(rows: Floats) -> "Recheck":
        return Recheck(allowance=ROUNDS * len(rows), label=PROBE, rows=rows)

    def steps(self, ledger: Ledger) -> Steps[Report]:
        space, rounds = ledger.space, []
        while True:
            rounds.append((yield from ledger.evaluate(space.X(self.rows).copy())))
            changed = self._changed(space, rounds)
            if len(rounds) == ROUNDS or not changed.any():
                return {"now": rounds[0], "changed": changed}

    def _changed(self, space: Space, rounds: list[Floats]) -> Mask:
        old, *now = (rows[:, space.outputs] for rows in (self.rows, *rounds))
        # A design that fails now says nothing, and one failure does not make an output noisy.
        worked = np.all([rows[:, VIOLATION, None] < np.inf for rows in rounds], axis=0)
        values = np.where(worked, now, old)
        noisy = np.any([differing(values[0], each) for each in values], axis=(0, 1))
        far = np.abs(values.mean(axis=0) - old) > _FAR * np.ptp(values, axis=0).max(axis=0)
        moved = far.sum(axis=0) >= max(_FEWEST_MOVED, len(old) // 2 + 1)
        return np.where(noisy, far & moved, differing(old, values[0]))

    def change(self, outcome: Outcome, encoding: Encoding) -> str | None:
        """An output that has changed, in words. ModelError if every design now fails."""
        now, changed = outcome.report["now"], outcome.report["changed"]
        if (is_void(now)).all():
            failures = [failure for _, failure in outcome.failed]
            raise model_error("designs that it evaluated before", failures)
        if not changed.any():
            return None
        design, output = np.argwhere(changed)[0]
        name, signs = encoding.outputs[output], encoding.signs
        sign = signs[output] if output < len(signs) else 1
        values = (each[design, len(encoding.axes) + output] for each in (self.rows, now))
        old, new = ("absent" if value == ABSENT else f"{sign * value:.10g}" for value in values)
        return f"the model changed: {name!r} was {old}, now {new}, for the same design"
