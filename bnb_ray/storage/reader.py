"""The only reader of runs. It reads every format, finished or not, and rebuilds what is damaged."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.errors import InputError
from bnb_ray.problem.statement import ID, KNOWN
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.derived import evaluated_from, front_from
from bnb_ray.storage.files import FORMAT_VERSION, DamagedError, read_table
from bnb_ray.storage.folder import CHECKPOINT, LOG, TABLES
from bnb_ray.storage.log.journal import Journal, serial_of
from bnb_ray.storage.log.records import free_results, ids_in, merged, records_from, where, with_ids
from bnb_ray.storage.migrations.format_1.results import evaluated_table
from bnb_ray.storage.migrations.format_2.results import ids_for, was_told
from bnb_ray.storage.recorder import RECORDS
from bnb_ray.storage.result import Result
from bnb_ray.storage.tables import design_frame, literal_options

RESULT_PARTS = (*(name for name in TABLES if name != "snapshots"), "log")
# The keys in the `attrs` of a result's tables, by which `known` recognises such a table. They hold
# its problem's definition, and whether a person told its values.
DEFINITION, BY_PERSON = "bnb_ray.definition", "bnb_ray.told"


class StoredRun:
    """A run's folder. Each file is read when it is needed, and none is changed.

    Attributes:
        damage: The files that were found missing or unreadable and had to be rebuilt, by name.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.journal = folder, Journal(folder)
        self.damage: dict[str, DamagedError] = {}

    @cached_property
    def saved(self) -> dict[str, Any]:
        """The row of `run.parquet`, or else the copy of it in the checkpoint."""
        try:
            rows = self.file("run").to_pylist()
        except DamagedError as error:
            try:
                rows = [read_checkpoint(self.folder / CHECKPOINT)["run"]]
            except DamagedError:
                raise error from None
            self.damage["run"] = error
        if len(rows) != 1 or "format_version" not in rows[0]:
            raise ForeignError(self.folder, "run.parquet is not the record of a bnb-ray run")
        if (version := rows[0]["format_version"]) not in range(1, FORMAT_VERSION + 1):
            reads = f"this release reads formats up to {FORMAT_VERSION}: upgrade bnb-ray"
            raise ForeignError(self.folder, f"written in format {version}, but {reads}")
        return dict(rows[0])

    @cached_property
    def record(self) -> dict[str, Any]:
        """The row of `run.parquet`, updated with the evaluations that ended later."""
        run, late = dict(self.saved), self._late
        if late is not None:
            run["evaluations"] += len(late)
            run["failures"] += len(late) - late["_error"].null_count
            run["front_size"] = len(self.table("front"))
            if run["finished"]:
                message = "The run was being continued when this was written."
                run |= {"finished": False, "status": "running", "message": message}
        return run

    @cached_property
    def definition(self) -> dict[str, Any]:
        return dict(json.loads(self.saved["definition"]))

    def file(self, name: str) -> Any:
        """A table as it was written. Raises DamagedError."""
        return read_table(self.folder / f"{name}.parquet")

    def table(self, name: str) -> Any:
        """A table as it stands now. Raises DamagedError if it can be neither read nor rebuilt."""
        if name == "log":
            return self.log
        if name == "evaluated":
            parts = [self._evaluated, *self._late_rows()]
            return pa.concat_tables(parts, promote_options="permissive") if parts[1:] else parts[0]
        return self._front() if name == "front" else self.file(name)

    @cached_property
    def log(self) -> Any:
        """`log.parquet` and the journal's later records.

        If that file is lost, the log is rebuilt from `evaluated` and the whole journal.
        """
        try:
            table = self.file("log")
        except DamagedError as error:
            if self.saved["format_version"] == FORMAT_VERSION:
                self.damage["log"] = error
            tables = [*self.records_shown(), *self.journal.read()]
            if not tables:
                raise
            return merged(tables)
        later = self.journal.read(after=serial_of(table))
        return merged([table, *later]) if later else table

    def records_shown(self) -> list[Any]:
        """A list with the table of the records that `evaluated` shows, if it shows any."""
        try:
            table = self._written_evaluated
        except DamagedError:
            return []
        if table.column_names == [ID]:
            return []
        if self.saved["format_version"] < FORMAT_VERSION and table.column_names[-1] != ID:
            return [records_from(table, ids_for(table, self.saved))]
        # Where the problem has an `_id` of its own, the table does not show ours.
        ours = table.column_names[-1] == ID
        return [records_from(table.drop_columns(ID), ids_in(table))] if ours else []

    @cached_property
    def _written_evaluated(self) -> Any:
        if self.saved["format_version"] > 1 or (self.folder / LOG).exists():
            return self.file("evaluated")
        tables = {name: self.file(name) for name in ("run", "front", "least_violating", "failures")}
        return evaluated_table(tables, self.folder / RECORDS)

    @cached_property
    def _evaluated(self) -> Any:
        try:
            table = self._written_evaluated
        except DamagedError as error:
            self.damage["evaluated"], log = error, self.log
            counted = log.filter(where(log, "_counted", True) | free_results(log))
            order = [(name, "ascending") for name in ("_counted", "_solve", "_position", ID)]
            return evaluated_from(self.definition, counted.sort_by(order))
        if table.column_names == [ID]:
            return evaluated_from(self.definition, with_ids(self.log, ids_in(table)))
        if ID in table.column_names:
            return table
        return table.append_column(ID, pa.array(ids_for(table, self.saved)))

    @cached_property
    def _late(self) -> Any:
        """The journal's evaluations that ended after the tables were written, or None."""
        if not self.journal.has_records():
            return None
        shown = self._evaluated
        # If the problem has its own column `_id`, there is no way to tell which records are late.
        if shown.column_names[-1] != ID:
            return None
        ids, log = ids_in(shown), self.log
        late = where(log, "_counted", True) & ~np.isin(ids_in(log), ids)
        if len(ids) < self.saved["evaluations"]:
            late &= ids_in(log) > ids.max(initial=0)
        return log.filter(late) if late.any() else None

    def _late_rows(self) -> list[Any]:
        if self._late is None:
            return []
        rows = evaluated_from(self.definition, self._late)
        if KNOWN in self._evaluated.column_names and KNOWN not in rows.column_names:
            rows = rows.append_column(KNOWN, pa.repeat(False, len(rows)))
        return [rows]

    def _front(self) -> Any:
        try:
            front = self.file("front")
        except DamagedError as error:
            # A noisy model's front holds means, which only its search can choose.
            if self.definition.get("noisy") or not (self.folder / LOG).exists():
                raise
            self.damage["front"] = error
            return front_from(self.definition, self.table("evaluated"))
        if not (late := self._late_rows()) or self.definition.get("noisy"):
            return front
        return front_from(self.definition, late[0], front)


class ForeignError(InputError):
    """A folder holds no run that this release can read. `reason` says so without its path."""

    def __init__(self, folder: Path, reason: str) -> None:
        self.reason = reason
        super().__init__(f"{folder}: {reason}")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def load(folder: str | os.PathLike[str]) -> Result:
    """The result stored in a run's folder, finished or not.

    A table that is missing or damaged is rebuilt from the others, or else is empty, with a warning.

    Raises:
        InputError: The folder holds no run, or its front can be neither read nor rebuilt.
    """
    path = Path(folder).expanduser()
    if not ((path / "run.parquet").exists() or (path / CHECKPOINT).exists()):
        inner = next(path.glob("*/run.parquet"), None)
        fix = f"it holds several; name one, like {inner.parent}" if inner else "name a run's `out`"
        raise InputError(f"{path} is not a run's folder: {fix}")
    stored = StoredRun(path)
    tables: dict[str, Any] = {"run": stored.record, "front": stored.table("front")}
    for name in (each for each in RESULT_PARTS if each not in tables):
        try:
            tables[name] = stored.table(name)
        except DamagedError as error:
            stored.damage[name], tables[name] = error, pa.table({})
    if stored.damage:
        reasons = "; ".join(error.reason for error in stored.damage.values())
        advice = "This result has what the other files show; repeat the run's command to mend them"
        warnings.warn(f"In {path}, {reasons}. {advice}.", stacklevel=2)
    log, evaluated = tables["log"], tables["evaluated"]
    tables |= {"log": lambda: log, "evaluated": lambda: evaluated}
    return result_from(tables, literal_options(stored.definition, tables["front"]), path)


def result_from(
    tables: Mapping[str, Any], options: Mapping[str, Sequence[Any]], folder: Path | None
) -> Result:
    """Make a `Result` of these `tables`, given the `options` of choices stored as text.

    `run` is a dict, and the other parts are Arrow tables. `log` and `evaluated` can be large, so
    they are given as functions that make them.
    """
    parts = {name: result_part(name, tables, options) for name in RESULT_PARTS}
    return Result(folder=folder, **parts)


def result_part(name: str, tables: Mapping[str, Any], options: Mapping[str, Sequence[Any]]) -> Any:
    """One of the `RESULT_PARTS`, as a `Result` takes it."""
    part = tables[name]
    if name == "run":
        return dict(part)
    if name in ("nodes", "history"):
        return part.to_pandas()
    made_by = {DEFINITION: tables["run"]["definition"], BY_PERSON: was_told(tables["run"])}

    def frame(table: Any) -> Any:
        designs = design_frame(table, options)
        designs.attrs.update(made_by)
        return designs

    return (lambda: frame(part())) if name in ("log", "evaluated") else frame(part)
