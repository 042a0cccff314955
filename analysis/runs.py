"""Finding runs on disk, and checking that they can be scored."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.text import first_line
from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation.folders import DESIGNS
from bnb_ray.storage.files import DamagedError
from bnb_ray.storage.migrations.format_1.results import run_record
from bnb_ray.storage.reader import ForeignError, StoredRun

RECORD_TYPES: dict[str, type | tuple[type, ...]] = {
    "problem": str,
    "builtin": bool,
    "algorithm": str,
    "seed": int,
    "status": str,
    "message": str,
    "finished": bool,
    "evaluations": int,
    "failures": int,
    "front_size": int,
    "seconds": (int, float),
}
NODE_COLUMNS = ("node", "parent", "depth", "branch", "fate", "reason", "evaluations")
# A folder with one of these, but no run.parquet, holds a run that never reached a checkpoint.
RUN_TRACES = ("front.parquet", "nodes.parquet", "history.parquet", "checkpoint.parquet", ".lock")


class UnusableRunError(InputError):
    """A folder cannot be analysed. Users see this only if a run changes while it is read."""

    def __init__(self, folder: Path, reason: str) -> None:
        super().__init__(f"{folder}: {reason}")
        self.reason = reason


class NoRunError(InputError):
    """The folders hold no run that can be used yet."""


@dataclass(frozen=True)
class Skipped:
    """A folder that was left out, and why."""

    folder: Path
    reason: str

    def __str__(self) -> str:
        return f"skipped {self.folder}: {self.reason}"


@dataclass(frozen=True, eq=False)
class Run:
    """A run's record. Its tables are read only when needed, so that a sweep fits in memory."""

    folder: Path
    record: dict[str, Any]
    definition: dict[str, Any]
    constants: dict[str, Any]

    @property
    def objectives(self) -> list[str]:
        return self.names("objectives")

    @property
    def signs(self) -> Floats:
        """-1 for each maximised objective, and 1 for the others."""
        senses = [objective["sense"] for objective in self.definition["objectives"]]
        return np.where(np.array(senses) == "max", -1.0, 1.0)

    @property
    def discrete_variables(self) -> list[str]:
        variables = self.definition["variables"]
        return [v["name"] for v in variables if v["kind"] != "real" or "step" in v]

    @property
    def headings(self) -> dict[str, str]:
        """Each variable's and output's name with its unit."""
        roles = ("variables", "constraints", "objectives", "kept")
        return {
            item["name"]: f"{item['name']} [{item['unit']}]" if item.get("unit") else item["name"]
            for role in roles
            for item in self.definition.get(role, ())
        }

    def names(self, role: str) -> list[str]:
        """The names of the `variables`, `objectives` or `constraints`."""
        return [item["name"] for item in self.definition[role]]

    def table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """One of the run's tables. It is empty if the run has no such file."""
        if name != "front" and not (self.folder / f"{name}.parquet").exists():
            return pd.DataFrame(columns=columns)
        table: pd.DataFrame = _read(self.folder, name, columns).to_pandas(ignore_metadata=True)
        return table

    def minimised(self, designs: pd.DataFrame) -> Floats:
        """The designs' objectives, as `(designs, objectives)`, with the maximised ones negated."""
        return np.asarray(designs[self.objectives].to_numpy(dtype=np.float64) * self.signs)

    def front(self) -> Floats:
        return self.minimised(self.table("front", self.objectives))

    def snapshots(self) -> dict[int, Floats]:
        """Samples of the front as it grew, by the number of evaluations. All are minimised."""
        table = self.table("snapshots", ["_evaluations", *self.objectives])
        points, counts = self.minimised(table), table["_evaluations"].to_numpy()
        return {int(count): points[counts == count] for count in np.unique(counts)}


def find_runs(folders: Sequence[Folder]) -> tuple[list[Run], list[Skipped]]:
    """The finished and undamaged runs at any depth under `folders`, and the skipped ones.

    An unfinished run is kept only if it is the only run that is found.
    """
    if not folders:
        raise InputError("no folder given: name a run's folder, or a sweep's")
    seen: set[Path] = set()
    skipped: list[Skipped] = []
    found = [run for folder in folders for run in _run_folders(_checked(folder), seen, skipped)]
    runs = []
    for folder in found:
        try:
            run = _open(folder)
            if not run.record["finished"] and len(found) > 1:
                raise UnusableRunError(
                    folder, f"unfinished ({run.record['status']}); repeat its command to finish it"
                )
            runs.append(run)
        except UnusableRunError as error:
            skipped.append(Skipped(folder, error.reason))
    if not runs:
        places = ", ".join(str(folder) for folder in folders)
        if not skipped:
            raise NoRunError(f"no run in {places}: give the folder that a run or sweep had as out")
        reasons = "; ".join(f"{skip.folder}: {skip.reason}" for skip in skipped[:3])
        more = f"; and {len(skipped) - 3} more" if len(skipped) > 3 else ""
        raise NoRunError(f"no usable run in {places}: {reasons}{more}")
    return runs, skipped


def _checked(folder: Folder) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"a folder must be a path, not {type(folder).__name__}: give one each")
    path = Path(folder).expanduser()
    if not os.fspath(folder) or not path.exists():
        raise NoRunError(f"no folder {os.fspath(folder)!r}: give a run's folder, or a sweep's")
    if not path.is_dir():
        raise InputError(f"{path} is a file: give the folder that holds it, {path.parent}")
    return path


def _run_folders(top: Path, seen: set[Path], skipped: list[Skipped]) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        skipped.append(Skipped(Path(error.filename), f"cannot be read: {error.strerror}"))

    for place, children, files in os.walk(top, onerror=unreadable, followlinks=True):
        folder = Path(place)
        if folder.resolve() in seen:
            children.clear()
            continue
        seen.add(folder.resolve())
        children[:] = sorted(child for child in children if not child.startswith("."))
        if {"run.parquet", *RUN_TRACES}.intersection(files):
            # The folders of a run's evaluations are not searched. They are many, and change while
            # it runs.
            children[:] = [child for child in children if child != DESIGNS]
            yield folder


def _open(folder: Path) -> Run:
    if not ((folder / "run.parquet").exists() or (folder / "checkpoint.parquet").exists()):
        raise UnusableRunError(
            folder, "no run.parquet: the run has only begun, failed early, or lost the file"
        )
    with _reading(folder):
        record = StoredRun(folder).record
    if record["format_version"] == 1:
        record = run_record(record)
    for key, kind in RECORD_TYPES.items():
        if not isinstance(record.get(key), kind):
            raise UnusableRunError(folder, f"run.parquet is damaged: {key} is {record.get(key)!r}")
    try:
        run = Run(
            folder, record, json.loads(record["definition"]), dict(json.loads(record["constants"]))
        )
        _check_files(run)
    except UnusableRunError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise UnusableRunError(
            folder, f"its files are damaged: {first_line(repr(error))}"
        ) from None
    return run


def _check_files(run: Run) -> None:
    """Read everything that the analysis will, so that damage shows before any work is done."""
    folder = run.folder
    needed = {
        "front": [*run.headings, *run.discrete_variables],
        "nodes": list(NODE_COLUMNS),
        "history": ["evaluations", "front_size"],
    }
    optional = {"least_violating": run.names("constraints"), "failures": ["_error"]}
    needed |= {k: v for k, v in optional.items() if (folder / f"{k}.parquet").exists()}
    for name, columns in needed.items():
        _require(folder, name, _read(folder, name).column_names, columns)
    if not _is_tree(run.table("nodes", ["node", "parent", "depth"])):
        raise UnusableRunError(folder, "nodes.parquet is damaged: its rows do not form a tree")
    front = run.front()
    if not all(np.isfinite(points).all() for points in (front, *run.snapshots().values())):
        raise UnusableRunError(
            folder, "its front is damaged: an objective is missing or not finite"
        )
    if run.record["finished"] and len(front) != run.record["front_size"]:
        raise UnusableRunError(
            folder,
            f"front.parquet has {len(front):,} designs, but run.parquet says "
            f"{run.record['front_size']:,}: it was changed, or the run is being continued",
        )


def _is_tree(nodes: pd.DataFrame) -> bool:
    """Whether each node lies one level below its parent. The root's parent is -1."""
    numbers = pd.Index([-1]).append(pd.Index(nodes["node"]))
    if not numbers.is_unique:
        return False
    above = numbers.get_indexer(pd.Index(nodes["parent"]))
    depths = np.append(-1, nodes["depth"].to_numpy(dtype=np.int64))
    return bool((above >= 0).all() and (depths[above] + 1 == depths[1:]).all())


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except DamagedError as error:
        advice = "repeat the run's command to rebuild it"
        raise UnusableRunError(folder, f"{error.reason}; {advice}") from None
    except ForeignError as error:
        raise UnusableRunError(folder, error.reason) from None
    except InputError as error:
        raise UnusableRunError(folder, str(error)) from None


def _read(folder: Path, name: str, columns: list[str] | None = None) -> Any:
    with _reading(folder):
        table = StoredRun(folder).table(name)
    if columns is None:
        return table
    _require(folder, name, table.column_names, columns)
    # Columns are picked by position: by name, Arrow would read `a.b` as a field of `a`.
    return table.select([table.column_names.index(column) for column in columns])


def _require(folder: Path, name: str, present: Sequence[str], needed: Sequence[str]) -> None:
    if missing := sorted(set(needed) - set(present)):
        raise UnusableRunError(
            folder, f"{name}.parquet is damaged: it has no column {missing[0]!r}"
        )
