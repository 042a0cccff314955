"""The designs that the page lists, as data for its table and as plain tables for print."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.tables import Table
from bnb_ray.analysis.text import MISSING, cell, cells, plain, spreadsheet_text
from bnb_ray.problem.statement import FOLDER, ID, KNOWN, RESERVED_NAMES

NOT_EVALUATED = "not evaluated"
# This is a placeholder for a design's id in a command. No folder is likely to have it in its name.
_PLACE = "9081726354"


@dataclass(frozen=True)
class Column:
    """A column of the table. Its `texts` are shown; its `values` are sorted and exported.

    Attributes:
        role: One of `id`, `objective`, `variable`, `output`, `margin`, `remark` and `folder`.
    """

    heading: str
    role: str
    values: list[Any]
    texts: list[str] = field(default_factory=list)

    def data(self) -> dict[str, Any]:
        return {
            "heading": plain(self.heading),
            "exported": spreadsheet_text(self.heading),
            "role": self.role,
            "texts": self.texts or cells(self.values),
            "values": [_exported(value) for value in self.values],
        }


class Designs:
    """The rows of `table`, with their `columns`. `remarks` are more columns, which go first."""

    def __init__(
        self, evidence: Evidence, table: pd.DataFrame, remarks: tuple[Column, ...] = ()
    ) -> None:
        self.table, self.ids = table, evidence.ids(table)
        self.columns = [Column("Design", "id", self.ids), *remarks]
        if not len(evidence.front):
            violations = np.nansum(evidence.excess(table), axis=1)
            self.columns.append(Column("Violation", "remark", violations.tolist()))
        limits = {limit.name: limit for limit in evidence.limits}
        own = {*evidence.outputs, *(variable.name for variable in evidence.variables)}
        hidden = {*RESERVED_NAMES, KNOWN, ID, FOLDER} - own
        for name in dict.fromkeys([*evidence.objectives, *table.columns]):
            if name in hidden:
                continue
            if name not in evidence.outputs:
                self.columns.append(
                    Column(evidence.heading(name), "variable", table[name].tolist())
                )
                continue
            values, limit = evidence.values(name, table), limits.get(name)
            # A near miss is shown with enough digits to tell it from its limit.
            ends = [limit.lower, limit.upper] if limit and not len(evidence.front) else []
            role = "objective" if name in evidence.objectives else "output"
            self.columns.append(_measured(evidence.heading(name), role, values.tolist(), ends))
            if limit:
                margins = limit.margins(values).tolist()
                texts = [NOT_EVALUATED if m != m else cell(m, 3) for m in margins]
                self.columns.append(
                    Column(f"Margin of {name} {limit.text}", "margin", margins, texts)
                )
        if FOLDER in hidden and FOLDER in table and table[FOLDER].notna().any():
            self.columns.append(Column("Folder", "folder", folders(evidence, table)))
        self._command = Commands(evidence).again(_PLACE).rpartition(_PLACE)[::2]

    def data(self, chosen: int) -> dict[str, Any]:
        """The data for the page's scripts. The row `chosen` is selected when the page opens."""
        columns = [column.data() for column in self.columns]
        return {"columns": columns, "command": list(map(plain, self._command)), "chosen": chosen}

    def listed(self, title: str, rows: list[int], note: str = "") -> Table:
        texts = [column.data()["texts"] for column in self.columns]
        body = [[column[row] for column in texts] for row in rows]
        return Table(
            title, [column.heading for column in self.columns], body, [note] * bool(note), 0
        )


def folders(evidence: Evidence, table: pd.DataFrame) -> list[str | None]:
    """The full path of each design's folder."""
    home = evidence.result.folder
    if home is None or FOLDER not in table:
        return [None] * len(table)
    return [
        str(home.absolute() / each) if isinstance(each, str) else None for each in table[FOLDER]
    ]


def broken_limits(evidence: Evidence, misses: pd.DataFrame) -> Table:
    """A table of the limits that one of the nearest misses breaks, or has no value for."""
    rows, excess = [], evidence.excess(misses)
    for limit, column in zip(evidence.limits, excess.T, strict=True):
        if (column == 0).all():
            continue
        nearest = evidence.values(limit.name, misses)[0]
        ends = [None if np.isinf(end) else end for end in (limit.lower, limit.upper)]
        lower, upper, value = cells([*ends, nearest], 7)
        broken = MISSING if np.isnan(column).all() else f"{(column > 0).sum()} of {len(misses)}"
        value = NOT_EVALUATED if np.isnan(nearest) else value
        rows.append([evidence.heading(limit.name), lower, upper, value, broken])
    header = ["Constraint", "Lower limit", "Upper limit", "In the nearest miss", "Broken by"]
    note = (
        "Violation sums the excess over the limits that were evaluated, each relative to its bound."
    )
    return Table("Constraints that the nearest misses break", header, rows, [note])


def _measured(heading: str, role: str, values: list[float], beside: list[float]) -> Column:
    texts = cells([*values, *beside])[: len(values)]
    return Column(heading, role, values, [NOT_EVALUATED if t == MISSING else t for t in texts])


def _exported(value: Any) -> Any:
    """The value for export: a number, a text that no spreadsheet runs, or None."""
    if value is None or value is pd.NA or (isinstance(value, float) and not np.isfinite(value)):
        return None
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else spreadsheet_text(str(value))
