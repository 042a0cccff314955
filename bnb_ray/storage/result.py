"""What a run found."""

import html
import json
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.numerics.spacing import evenly_spread, representatives
from bnb_ray.problem.statement import REPEATS
from bnb_ray.problem.texts import digits_for
from bnb_ray.storage.options import option_table

# A summary shows this many designs.
_SHOWN = 7
# This writes a rounded number without trailing zeros.
_SHORTEST = "{:.15g}".format


class _MadeWhenRead:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: object, value: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: object, owner: type) -> pd.DataFrame:
        if result is None or self._name not in vars(result):
            raise AttributeError(self._name)
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        frame: pd.DataFrame = value
        return frame


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run's front and how it was reached. `docs/results.md` lists every column.

    Attributes:
        front: The non-dominated feasible designs, sorted by the first objective. Its columns are
            the variables, objectives, constraints and kept outputs, by name. For a noisy model it
            has means, and their number of `_repeats`.
        nodes: The tree, with one row for each node.
        history: The progress against evaluations and time.
        failures: The first designs on which the model failed, with their errors.
        least_violating: The designs that came nearest to being feasible, if none was.
        run: The problem, settings, counts and versions, as in `run.parquet`.
        folder: Where the files are, or None if nothing was written.
        evaluated: Every evaluated design in order, with the columns of `front`, `_violation`,
            `_error` and the `_id` of its record in `log`. If the run was too long for that, it has
            an even sample and then the front. Rows that were `known` come first, and are marked in
            `_known`.
        log: A record for each call of the model and each row that was told or given, with all that
            the model returned, the time, the host and any error.
    """

    front: pd.DataFrame
    nodes: pd.DataFrame
    history: pd.DataFrame
    failures: pd.DataFrame
    least_violating: pd.DataFrame
    run: dict[str, Any]
    folder: Path | None
    evaluated: _MadeWhenRead = _MadeWhenRead()
    log: _MadeWhenRead = _MadeWhenRead()

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, tuple(getattr(self, name) for name in Result.__dataclass_fields__)

    @property
    def F(self) -> Floats:
        """The objectives as the model returned them: `minimize` columns, then `maximize`."""
        return self.front[[each["name"] for each in self._defined("objectives")]].to_numpy(float)

    @property
    def evaluations(self) -> int:
        """How many designs were evaluated, failed ones and finite differences included."""
        return int(self.run["evaluations"])

    @property
    def status(self) -> str:
        """Why the run stopped, in a word; `message` says it in full."""
        return str(self.run["status"])

    @property
    def message(self) -> str:
        return str(self.run["message"])

    @property
    def options(self) -> pd.DataFrame:
        """For each option of each choice: how often it was tried, and why it was given up."""
        return option_table(self.run, self.evaluated, self.front)

    def spread(self, n: int) -> pd.DataFrame:
        """`n` designs evenly spread along the front, with its ends; or all, if it has fewer.

        With over two objectives, a design that lags behind its neighbours is replaced by one of
        them.
        """
        if not isinstance(n, numbers.Integral) or n < 1:
            raise InputError(f"spread({n!r}): give a whole number of designs, 1 or more")
        return self.front.iloc[representatives(self._scaled(), int(n))]

    def knee(self) -> "pd.Series[Any]":
        """The design with the least sum of objectives, each scaled to the front's range.

        With two objectives it lies farthest beyond the line between the front's ends. If no design
        bulges beyond that line, it is the one whose worst scaled objective is best.
        """
        if self.front.empty:
            raise InputError(f"the front is empty, so it has no knee. {self.message}")
        scaled = self._scaled()
        sums = scaled.sum(axis=1)
        bulges = sums.min() < sums[scaled.argmin(axis=0)].min() - 1e-6
        # The values are taken as objects, so that integers stay integers beside the reals.
        design = self.front.iloc[[int((sums if bulges else scaled.max(axis=1)).argmin())]]
        return design.astype(object).iloc[0]

    def __repr__(self) -> str:
        table = _rounded(self._sample())
        shown = [] if table.empty else ["", table.to_string(float_format=_SHORTEST, max_cols=14)]
        return "\n".join([*self._headlines(), *shown])

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._headlines())
        table = _rounded(self._sample())
        shown = "" if table.empty else table.to_html(float_format=_SHORTEST, max_cols=30)
        text = "<br>".join([f"<strong>{title}</strong>", *lines])
        return f"<div><p>{text}</p>{self._sketch()}{shown}</div>"

    def _defined(self, what: str) -> list[dict[str, Any]]:
        return list(json.loads(self.run["definition"])[what])

    def _scaled(self) -> Floats:
        """The objectives, all minimised and running from 0 to 1."""
        signs = [-1 if each["sense"] == "max" else 1 for each in self._defined("objectives")]
        F = self.F * signs
        F -= F.min(axis=0, initial=np.inf)
        extent = F.max(axis=0, initial=0)
        scaled: Floats = F / np.where(extent > 0, extent, 1)
        return scaled

    def _headlines(self) -> list[str]:
        run = self.run
        lines = [
            f"{run['problem']}: {len(self.front):,} designs on the front after "
            f"{self.evaluations:,} evaluations ({run['algorithm']}, {run['seconds']:.1f} s)",
            f"Status {self.status}. {self.message}",
        ]
        if coarse := run.get("coarse_calls"):
            cost = coarse * run["coarse_cost"]
            lines.append(f"{coarse:,} calls of the coarse model cost {cost:,.4g} evaluations more.")
        if run.get("busy") is not None:
            lines.append(f"The workers were {run['busy']:.0%} busy.")
        if run["failures"]:
            counts = sorted(json.loads(run["failure_counts"]).items(), key=lambda item: -item[1])
            commonest = "; ".join(f"{error} ({count:,})" for error, count in counts[:3])
            lines.append(f"{run['failures']:,} designs failed: {commonest}")
        if self.folder is not None:
            lines.append(f"Files: {self.folder}")
        return lines

    def _sample(self) -> pd.DataFrame:
        """A few designs, objectives first, with units; or else the nearest misses."""
        if self.front.empty:
            return self.least_violating.head(3)
        defined = self._defined("objectives") + self._defined("variables")
        headers = {
            each["name"]: f"{each['name']} [{each['unit']}]" if each["unit"] else each["name"]
            for each in defined
        }
        headers |= {REPEATS: REPEATS} if REPEATS in self.front else {}
        return self.spread(_SHOWN)[list(headers)].rename(columns=headers)

    def _sketch(self) -> str:
        """The first two objectives as a small SVG, each rising along its axis."""
        objectives = self._defined("objectives")
        if len(objectives) < 2 or len(self.front) < 2:
            return ""
        F = self.F[evenly_spread(self._scaled(), 200), :2]
        shares = (F - F.min(axis=0)) / np.where(np.ptp(F, axis=0) > 0, np.ptp(F, axis=0), 1)
        dots = "".join(
            f'<circle cx="{30 + 280 * x:.1f}" cy="{170 - 160 * y:.1f}" r="2"/>' for x, y in shares
        )
        across, up = (
            html.escape(
                "{}: {:.{n}g} to {:.{n}g}".format(each["name"], *ends, n=digits_for(ends, 4))
            )
            for each, *ends in zip(objectives, F.min(axis=0), F.max(axis=0), strict=False)
        )
        return (
            '<svg width="320" height="200" font-size="11" text-anchor="middle" fill="currentColor">'
            f'<path d="M22 4V178H318" fill="none" stroke="gray"/><g fill="#2a7ab9">{dots}</g>'
            f'<text x="170" y="194">{across}</text>'
            f'<text transform="translate(13 90) rotate(-90)">{up}</text></svg>'
        )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """The table with six digits in each column of reals, or more where its range needs them."""
    rounded = table.copy()
    for name, column in table.select_dtypes(float).items():
        digits = digits_for((column.min(), column.max()), 6)
        rounded[name] = [float(f"{value:.{digits}g}") for value in column]
    return rounded
