"""Calls to a problem's coarse model."""

import contextlib

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.evaluation.batches import Details, Evaluated, Failure
from bnb_ray.problem.evaluation.derived import derived_from
from bnb_ray.problem.evaluation.evaluator import Evaluator, Returned, Values
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.problem.evaluation.outputs import DesignError, OutputError, Results
from bnb_ray.problem.evaluation.workspace import Workspace
from bnb_ray.problem.statement import Statement


class CoarseEvaluator(Evaluator):
    """Calls the coarse model. Its outputs go only to the log, so that none can reach a front."""

    def __init__(self, problem: Statement, folders: Folders) -> None:
        super().__init__(problem, folders=folders)
        self._wanted, self._named = self._named, frozenset()

    def rows(
        self,
        X: Floats,
        outputs: Floats,
        failures: dict[int, Failure],
        details: Details | None = None,
    ) -> Evaluated:
        rows = self.space.blank(X)
        rows[list(failures)] = self.space.void(X[list(failures)])
        return Evaluated(rows, failures, None, details)

    def _outputs(self, values: Values, count: int, returned: Returned, work: Workspace) -> Floats:
        problem, every = self.problem, slice(None)
        assert problem.coarse is not None
        if problem.cheap is not None:
            self._cheap(values, count, returned)
            work.cheap = returned[-1][1].keys()
        given = problem.coarse(values(every))
        if not hasattr(given, "keys"):
            raise DesignError(f"coarse returned {type(given).__name__}: return outputs by name")
        returned.append((every, given))
        if problem.derived is not None:
            # The coarse model need not give all that `derived` reads.
            with contextlib.suppress(DesignError, OutputError):
                returned.append((every, derived_from(problem, values(every), given)))
        elif self._wanted.isdisjoint(given.keys()):
            if isinstance(given, Results) and given.missed:
                raise given.why_lacking(given.missed[0])
            raise DesignError(
                f"coarse returned {', '.join(map(repr, given.keys())) or 'nothing'}: return at "
                f"least one of {', '.join(map(repr, sorted(self._wanted)))}"
            )
        return np.zeros((self._reader.width, count))
