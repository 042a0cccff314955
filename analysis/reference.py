"""What a problem's fronts are measured against."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import moocore
import numpy as np

from bnb_ray.analysis import metrics, true_fronts
from bnb_ray.analysis.grouping import Study
from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.text import counted, first_line, shortened
from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.tables.columns import typed_columns
from bnb_ray.problem.tables.layout import tidy, unused
from bnb_ray.problem.tables.sources import read_table
from bnb_ray.storage.derived import has_free_reals


@dataclass(frozen=True, eq=False)
class Reference:
    """The front to measure against. Its `points` have every objective minimised."""

    kind: Literal["true front", "merged best", "file", "none"]
    description: str
    points: Floats
    # The paper's distance is IGD for a front of separate points, and GD for any other.
    distance_kind: Literal["GD", "IGD"]

    @property
    def name(self) -> str:
        return "reference" if self.kind == "file" else self.kind

    @property
    def continuous(self) -> bool:
        """Whether the points are a dense sample of an exact curve or surface."""
        return self.kind == "true front" and self.distance_kind == "GD"

    @cached_property
    def spread(self) -> float:
        return metrics.reference_spread(self.points, continuous=self.continuous)


def reference_for(study: Study, file: Folder | None) -> Reference:
    """The file if one is given, else the true front if one is known, else the merged best."""
    run = study.example
    distance: Literal["GD", "IGD"] = "GD" if has_free_reals(run.definition) else "IGD"
    if file is not None:
        points = _best(_read_points(Path(file).expanduser(), run) * run.signs)
        description = f"the file {file} ({counted(len(points), 'non-dominated point')})"
        return Reference("file", description, points, distance)
    name = run.record["problem"]
    true = true_fronts.true_front(name, run.constants) if run.record["builtin"] else None
    if true is not None and len(true):
        discrete = true_fronts.is_discrete(name)
        size = counted(len(true), "point" if discrete else "sample")
        return Reference(
            "true front", f"the true front ({size})", true, "IGD" if discrete else "GD"
        )
    points = np.empty((0, len(run.objectives)))
    if len(study.runs) == 1:
        description = (
            "none, as the true front is unknown. For metrics, add runs or a --reference file"
        )
        return Reference("none", description, points, distance)
    for member in study.runs:
        points = _best(np.vstack([points, member.front()]))
    if not len(points):
        return Reference("none", "none, as no run found a feasible design", points, distance)
    description = (
        f"the merged best of these {len(study.runs)} runs ({counted(len(points), 'point')}); "
        "the true front is unknown, and may lie beyond it"
    )
    return Reference("merged best", description, points, distance)


def _best(points: Floats) -> Floats:
    return points[moocore.is_nondominated(points)] if len(points) else points


def _read_points(file: Path, run: Run) -> Floats:
    """Read the objectives, with the model's signs: from a table by name, from npy by position."""
    if not file.is_file():
        raise InputError(f"--reference {file}: no such file; give a CSV, Parquet, xlsx or npy file")
    read = _read_array if file.suffix.lower() == ".npy" else _read_columns
    points = read(file, run.objectives)
    if not len(points):
        raise InputError(f"--reference {file} holds no point: give one row for each")
    if len(wrong := np.argwhere(~np.isfinite(points))):
        row, column = wrong[0]
        raise InputError(
            f"--reference {file}: {run.objectives[column]!r} of point {row + 1} is empty, NaN or "
            "infinite: fill it in, or remove the row"
        )
    return points


def _read_array(file: Path, objectives: list[str]) -> Floats:
    try:
        with file.open("rb") as stream:
            points = np.lib.format.read_array(stream, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"--reference {file} cannot be read ({first_line(error)}): write it with numpy.save"
        ) from None
    if points.ndim == 1 and len(objectives) == 1:
        points = points[:, None]
    if points.dtype.kind not in "iuf" or points.shape[1:] != (len(objectives),):
        raise InputError(
            f"--reference {file} holds {points.dtype} of shape {points.shape}: give numbers of "
            f"shape (points, {len(objectives)}), for {', '.join(objectives)}"
        )
    return points.astype(np.float64)


def _read_columns(file: Path, objectives: list[str]) -> Floats:
    try:
        table = read_table(file, None, dict.fromkeys(("sheet", "header", "encoding", "delimiter")))
        headings = {name: _heading(file, name, table.columns, objectives) for name in objectives}
        wanted = {name: table.columns[heading] for name, heading in headings.items()}
        # This uses the reader of catalogues, whose rows need a label.
        label = unused("row", wanted)
        labelled = {**wanted, label: np.arange(len(wanted[objectives[0]]))}
        _, columns = typed_columns(
            dataclasses.replace(table, columns=labelled), label=label, text=(), decimal=None
        )
    except InputError as error:
        # That reader's advice may name options that only a catalogue has, so it is replaced.
        cause, _, advice = str(error).rpartition("; ")
        general = "give a UTF-8 table with a header, and numbers like 1250.5 under each objective"
        message = f"{cause}; {general}" if cause and "pass " in advice else str(error)
        message = message.replace("per part", "per point")
        raise InputError(f"--reference {message}") from None
    for name in objectives:
        if columns[name].dtype.kind not in "iuf":
            raise InputError(f"--reference {file}: column {name!r} is not numbers: correct it")
    return np.column_stack([columns[name] for name in objectives]).astype(np.float64)


def _heading(file: Path, objective: str, headings: Collection[str], taken: list[str]) -> str:
    """The objective's heading: its name, or else the only free one that differs just in case."""
    name = tidy(objective)
    alike = [
        heading
        for heading in headings
        if heading.casefold() == name.casefold() and heading not in taken
    ]
    if name in headings or len(alike) == 1:
        return name if name in headings else alike[0]
    raise InputError(
        f"{file} has no column {objective!r}, only {shortened(', '.join(headings), 80)}: "
        "name one after each objective"
    )
