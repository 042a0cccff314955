"""`Surrogate`: what a run's evaluations say of designs that it has not evaluated."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bnb_ray.analysis.diagnosis.failures import failing_region
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.predicting.fit import Z95
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.predicting.tolerances import Tolerances, pass_rates
from bnb_ray.arrays import Floats
from bnb_ray.storage.result import Result


class Surrogate:
    """A Gaussian process for each objective, constraint and kept output of a run.

    It needs neither the model nor Ray. `designs` may be in any form that `start` takes, or one row
    of a result. Numbers may lie off their grid or list.

    Args:
        run: A `Result`, or the folder of one run.

    Raises:
        InputError: `run` is neither.
    """

    def __init__(self, run: Result | Folder) -> None:
        self._evidence = Evidence(run)
        self._models = Models(self._evidence)

    def predict(self, designs: Any) -> pd.DataFrame:
        """Predict each output of each design, as the columns `NAME` and `NAME.sd`.

        `NAME.sd` is the standard deviation. Near the front, a new evaluation lies within two of
        them about 95% of the time.
        """
        X, columns = self._models.inputs(self._models.inputs.read(designs)), dict[str, Floats]()
        for name in self._evidence.outputs:
            value, low, high = self._models[name].interval(X)
            columns |= {name: value, f"{name}.sd": (high - low) / (2 * Z95)}
        return pd.DataFrame(columns, index=_index(designs))

    def accuracy(self) -> pd.DataFrame:
        """How well each output is predicted for designs that were left out of the fit.

        `r2` is the share of its variance that is explained, `error` is the root mean square error
        near the front, and `designs` is how many evaluations gave it a value. If it is not
        `predictable`, it has no importances, and pass rates that depend on it are NaN.
        """
        columns = ("r2", "error", "designs", "predictable")
        rows = [[getattr(self._models[o], c) for c in columns] for o in self._evidence.outputs]
        index = pd.Index(self._evidence.outputs, name="output")
        return pd.DataFrame(rows, index=index, columns=list(columns))

    def importance(self) -> pd.DataFrame:
        """How much each variable matters to each output, with a row for each variable.

        The values are Sobol's total effects over the whole space, as shares of their sum. An
        output's column is NaN if the output is constant, or cannot be predicted all over the space.
        """
        index = pd.Index([each.name for each in self._evidence.variables], name="variable")
        return pd.DataFrame({o: self._models.importance(o) for o in self._evidence.outputs}, index)

    def pass_rate(self, designs: Any, tolerances: Mapping[str, float | str]) -> "pd.Series[float]":
        """For each design, the share of its builds that meet all inequality constraints.

        Args:
            designs: The nominal designs.
            tolerances: By variable, how far a build may lie to either side: a number like `0.1`, or
                a percentage like `"5%"`. Builds are uniform within that.

        Returns:
            Shares from 0 to 1. Where an output that cannot be predicted may break its limit, the
            share is NaN, and a warning names the output.
        """
        V, evidence = self._models.inputs.read(designs), self._evidence
        may_fail = failing_region(evidence) is not None
        found = pass_rates(self._models, V, Tolerances.of(evidence, tolerances), may_fail)
        if found.unknown:
            warnings.warn(
                f"{', '.join(found.unknown)} cannot be predicted from this run, so the pass rates "
                "that depend on it are NaN. Run perturbed designs with bnb_ray.evaluate instead.",
                stacklevel=2,
            )
        return pd.Series(found.rates, index=_index(designs), name="pass_rate")


def _index(designs: Any) -> "pd.Index[Any] | None":
    designs = designs.front if isinstance(designs, Result) else designs
    return designs.index if isinstance(designs, pd.DataFrame) else None
