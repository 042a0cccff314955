"""What one run has measured: its designs, their margins to the limits, and its front."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.text import number
from bnb_ray.analysis.variables import Variable, numbers_of
from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.errors import InputError
from bnb_ray.numerics.gaps import front_of, gaps_to
from bnb_ray.numerics.spacing import evenly_spread
from bnb_ray.problem.statement import ID
from bnb_ray.storage.derived import stated_space
from bnb_ray.storage.reader import load
from bnb_ray.storage.result import Result

# Designs are compared with at most this many points of the front.
_FRONT_POINTS = 500


@dataclass(frozen=True)
class Limit:
    """The range that an output must keep to. An end that is not given is infinite."""

    name: str
    lower: float
    upper: float

    @staticmethod
    def of(stated: Mapping[str, Any]) -> "Limit":
        lower = -np.inf if stated["lower"] is None else stated["lower"]
        return Limit(stated["name"], lower, np.inf if stated["upper"] is None else stated["upper"])

    @property
    def equality(self) -> bool:
        return self.lower == self.upper

    @property
    def text(self) -> str:
        lower, upper = (number(end, 12) for end in (self.lower, self.upper))
        if self.equality or np.isinf(self.upper):
            return f"{'=' if self.equality else '≥'} {lower}"
        return f"≤ {upper}" if np.isinf(self.lower) else f"from {lower} to {upper}"

    def margins(self, values: Floats) -> Floats:
        """How far each value is inside the nearer end of the range. It is negative outside."""
        return np.minimum(values - self.lower, self.upper - values)

    def clips(self, values: Floats) -> bool:
        """Whether several values lie exactly on the limit's one end, and none lies inside it.

        An overlap, a count of faults or a flag is like this: it is 0 in every design that meets
        its limit of 0, however much room that design has.
        """
        margins, one_sided = self.margins(values), np.isinf(self.lower) != np.isinf(self.upper)
        return bool(one_sided and (margins == 0).sum() > 1 and not (margins > 0).any())


class Evidence:
    """What one run has measured, from its `Result` or its folder.

    Attributes:
        evaluated: The result's table of evaluations. Unless noted, this class's arrays have a row
            for each.
        outputs: The names of the objectives, the constraints and the kept outputs, each once.
        signs: -1 for each maximised objective, and 1 for the others.
        units: The unit of each variable and output that has one, by name.
    """

    def __init__(self, run: Result | Folder) -> None:
        if not isinstance(run, Result | str | os.PathLike):
            raise InputError(
                f"expected a Result or the folder of one run, but got {type(run).__name__}"
            )
        self.result = run if isinstance(run, Result) else load(run)
        self.record, self.front = self.result.run, self.result.front.reset_index(drop=True)
        self.definition: dict[str, Any] = json.loads(self.record["definition"])
        stated = {role: self.definition.get(role, []) for role in _ROLES}
        self.objectives = [each["name"] for each in stated["objectives"]]
        self.signs = np.array([-1.0 if o["sense"] == "max" else 1.0 for o in stated["objectives"]])
        self.limits = [Limit.of(each) for each in stated["constraints"]]
        self.outputs = list(dict.fromkeys(o["name"] for role in _ROLES[1:] for o in stated[role]))
        self.units = {o["name"]: o["unit"] for each in stated.values() for o in each if o["unit"]}
        self.evaluated = self.result.evaluated.reset_index(drop=True)
        if not len(self.evaluated):
            self.evaluated = self.front.assign(_violation=0.0, _error=None)
        self.variables = [Variable(each, self.evaluated) for each in stated["variables"]]

    def heading(self, name: str) -> str:
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def amount(self, name: str, value: float, digits: int = 3) -> str:
        """A value of that variable or output, with its unit."""
        return f"{number(value, digits)} {self.units.get(name, '')}".strip()

    def values(self, name: str, table: pd.DataFrame | None = None) -> Floats:
        """An output's values in `evaluated` or another `table`, with NaN where there is none."""
        cells = (self.evaluated if table is None else table)[name]
        values: Floats = cells.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    def minimised(self, table: pd.DataFrame) -> Floats:
        """The objectives of a table's designs, with the maximised ones negated."""
        F = np.column_stack([self.values(name, table) for name in self.objectives])
        return np.asarray(F * self.signs)

    def excess(self, table: pd.DataFrame) -> Floats:
        """How far outside each limit each design is, relative to its bound; NaN without a value."""
        columns = [self.values(limit.name, table) for limit in self.limits]
        C = np.column_stack([np.empty((len(table), 0)), *columns])
        return stated_space(self.definition).excess(C)

    def ids(self, table: pd.DataFrame) -> list[int | None]:
        """The `_id` of the latest evaluation of each of the table's designs."""
        if ID not in self.evaluated or ID in (*self.outputs, *(v.name for v in self.variables)):
            return [None] * len(table)
        if ID in table:
            return [int(each) for each in table[ID]]
        latest = dict(zip(map(bytes, self.V + 0.0), self.evaluated[ID].tolist(), strict=True))
        return [latest.get(bytes(row)) for row in numbers_of(self.variables, table) + 0.0]

    @cached_property
    def V(self) -> Floats:
        return numbers_of(self.variables, self.evaluated)

    @cached_property
    def F(self) -> Floats:
        return self.minimised(self.evaluated)

    @cached_property
    def failed(self) -> Mask:
        return self.evaluated["_error"].notna().to_numpy()

    @cached_property
    def feasible(self) -> Mask:
        return np.equal(self.values("_violation"), 0) & ~self.failed

    @property
    def is_complete(self) -> bool:
        """Whether `evaluated` has every evaluation, and not a sample."""
        return bool(len(self.evaluated) >= self.record["evaluations"])

    @cached_property
    def scale(self) -> Floats:
        """The front's range in each objective. Where that is 0, a typical difference stands in."""
        front = self.minimised(self.front)
        extent = np.ptp(front, axis=0) if len(front) else np.zeros(len(self.objectives))
        for k in np.flatnonzero(extent == 0):
            values = self.F[np.isfinite(self.F[:, k]), k]
            best = front[0, k] if len(front) else values.min(initial=np.inf)
            usual = float(np.quantile(np.abs(values - best), 0.9)) if len(values) else 0.0
            # This is the size of the best value, unless that is nearly zero or far above the usual
            # differences.
            extent[k] = np.clip(abs(best), 0.01 * usual, usual) or 1.0
        return np.asarray(extent)

    def gaps(self, F: Floats) -> Floats:
        """How far each point is ahead of the front, as a share of `scale`; negative if behind."""
        front = self.minimised(self.front)
        front = front[front_of(front)] if len(front) else front
        if len(front) > _FRONT_POINTS:
            front = front[np.sort(evenly_spread(front / self.scale, _FRONT_POINTS))]
        gaps, known = np.full(len(F), np.nan), np.isfinite(F).all(axis=1)
        gaps[known] = gaps_to(front, F[known], self.scale)
        return gaps

    @cached_property
    def by_nearness(self) -> Ints:
        """The rows of `evaluated`, from those on the front to those farthest from it."""
        behind = np.nan_to_num(np.maximum(-self.gaps(self.F), 0), nan=1.0)
        distances = behind + np.nansum(self.excess(self.evaluated), axis=1)
        return np.argsort(np.where(self.failed, np.inf, distances), kind="stable")

    @cached_property
    def typical(self) -> pd.DataFrame:
        """One design that stands for the result: the knee, or else the nearest to feasible."""
        if len(self.front):
            return self.front[self.result.front.index == self.result.knee().name]
        return self.evaluated.iloc[self.by_nearness[:1]]


_ROLES = ("variables", "objectives", "constraints", "kept")
