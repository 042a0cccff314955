"""The runs and tables that `known` names, each as a sheet with what is known of its origin."""

import itertools
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Ints, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.axes import as_numbers
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.problem.evaluation.given import sheet_of
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import FOLDER, ID, REPEATS
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.storage.files import DamagedError
from bnb_ray.storage.folder import CHECKPOINT, LOG, TABLES
from bnb_ray.storage.log.records import (
    ALL_FIELDS,
    CHECK,
    CORRECTED,
    GIVEN,
    LOGARITHM,
    NO_SOLVE,
    OK,
    OUTAGE,
    PENDING,
    RELATED,
    column_name,
)
from bnb_ray.storage.migrations.format_2.results import was_told
from bnb_ray.storage.reader import BY_PERSON, DEFINITION, StoredRun, load
from bnb_ray.storage.result import Result
from bnb_ray.study.known.old_sentinels import without_old_sentinels
from bnb_ray.study.known.verdicts import SUPERSEDED

# These fields are read as numbers or flags, and the others as text.
_NOT_TEXT = ("_seconds", "_counted", "_solve", "_position", "_measured", "_again", "_of")


@dataclass(frozen=True)
class Source:
    """One run or table.

    Attributes:
        name: What messages call it.
        sheet: Its variables and outputs.
        fields: The columns of a log, such as `_status`, that it has.
        run: The row of `run.parquet` of the run that it is from, if that is known.
        made_by_user: Whether the user made the table, so that a mistake in it is theirs to mend.
        by_person: Whether a person told the values to that run, or None if that is not known.
    """

    name: str
    sheet: Sheet
    fields: dict[str, list[Any]]
    run: Mapping[str, Any] | None
    made_by_user: bool
    by_person: bool | None

    def field(self, name: str) -> Any:
        """One of the `fields` as an array of objects, with None for no value."""
        return np.array(self.fields.get(name, [None] * len(self.sheet)), dtype=object)

    def flag(self, name: str) -> Mask:
        return np.array([str(cell).lower() in ("true", "1") for cell in self.field(name)], bool)

    @property
    def results(self) -> Ints:
        """Its rows that are results. A log's are put in the order in which they were asked for.

        That order, unlike that of the ids, is the same for any number of workers. Values that were
        corrected come last, and serve to cancel their copies in other sources.
        """
        status = self.field("_status")
        wanted = (status != OUTAGE) & (self.field("_unused") != SUPERSEDED) & ~self.guiding
        if not {"_source", "_counted", "_solve"} <= self.fields.keys():
            return np.flatnonzero(wanted)
        solves, positions = (as_numbers(self.field(name)) for name in ("_solve", "_position"))
        free = (solves == NO_SOLVE) & (self.field("_source") != CHECK)
        wanted &= self.flag("_counted") | free | (status == PENDING) | (status == CORRECTED)
        order = np.lexsort((np.nan_to_num(positions), solves, status == CORRECTED))
        return np.asarray(order[wanted[order]])

    @property
    def guiding(self) -> Mask:
        """Which of its rows are of another model than its own: a coarse or a related one."""
        return np.asarray((self.field("_source") == COARSE) | (self.field("_source") == RELATED))

    @property
    def told(self) -> Mask:
        """Which rows a person gave, as opposed to calls of a model that this library made."""
        if "_status" not in self.fields:
            return np.full(
                len(self.sheet), self.made_by_user if self.by_person is None else self.by_person
            )
        hostless = pd.isna(self.field("_host"))
        return np.asarray(
            hostless
            & (
                (hostless.all() if self.by_person is None else self.by_person)
                | (self.field("_source") == GIVEN)
            )
        )


def read_sources(known: Any, problem: Problem, key: str = "known") -> list[Source]:
    """Read the argument `key`, whose value `known` is a run, a table, or a list of those.

    In a list, a dict is one row.
    """
    if not isinstance(known, list | tuple):
        return [] if known is None else [_source(key, known, problem)]
    parts: list[Any] = []
    for are_rows, group in itertools.groupby(known, lambda each: isinstance(each, Mapping)):
        members = list(group)
        parts += [members] if are_rows else members
    keys = [key] if len(parts) == 1 else [f"{key}[{index}]" for index in range(len(parts))]
    return [_source(name, part, problem) for name, part in zip(keys, parts, strict=True)]


def _source(key: str, given: Any, problem: Problem) -> Source:
    name, run, folder = key, None, None
    if isinstance(given, str | os.PathLike):
        name, path = os.fspath(given), Path(given).expanduser()
        if (path / LOG).exists() and not any(
            (path / each).exists() for each in ("run.parquet", CHECKPOINT)
        ):
            # This is the `out` of `evaluate`.
            given, folder = path / LOG, path
        elif path.is_dir():
            given = load(path)
        elif (run := _run_beside(path)) is not None and path.name == LOG:
            given = load(path.parent)
    if isinstance(given, Result):
        name, run, folder = str(given.folder or key), given.run, given.folder
        given = _records(given)
    made_by = given.attrs if isinstance(given, pd.DataFrame) else {}
    if run is not None:
        made_by = {DEFINITION: run["definition"], BY_PERSON: was_told(run)}
    if DEFINITION in made_by and isinstance(given, pd.DataFrame):
        given = without_old_sentinels(given, json.loads(made_by[DEFINITION]))
    sheet = sheet_of(key, given, problem)
    is_log = {"_status", "_source", "_counted"} <= set(sheet.headers)
    made_by_user = run is None and not is_log and "_violation" not in sheet.headers
    fields = _popped_fields(sheet, problem, is_log)
    if (folders := fields.pop(FOLDER, None)) and folder is not None:
        fields[FOLDER] = [each and str(folder.absolute() / each) for each in folders]
    return Source(name, sheet, fields, run, made_by_user, made_by.get(BY_PERSON))


def _popped_fields(sheet: Sheet, problem: Problem, is_log: bool) -> dict[str, list[Any]]:
    """Take a log's own columns out of the sheet."""
    users = {*problem.variables, *problem.objectives, *problem.constraints, *problem.keep}
    fields: dict[str, list[Any]] = {}
    for name in (ID, *ALL_FIELDS):
        if (is_log or name not in users) and len(sheet.headers) > 1:
            cells = sheet.pop(name, text=name not in _NOT_TEXT)
            fields |= {} if cells is None else {name: cells}
    for header in [each for each in sheet.headers if is_log and str(each).startswith(LOGARITHM)]:
        sheet.pop(header, text=True)
    for name in (each for each in users if is_log and column_name(each) != each):
        sheet.rename(column_name(name), name)
    return fields


def _run_beside(file: Path) -> Mapping[str, Any] | None:
    """The run whose table this file is, if it is one."""
    if file.name not in (LOG, *(f"{name}.parquet" for name in TABLES)):
        return None
    try:
        return StoredRun(file.parent).saved
    except (DamagedError, InputError):
        return None


def _records(result: Result) -> pd.DataFrame:
    """The log, and the designs of the front that earlier formats recorded nowhere else."""
    log, front = result.log, result.front
    if log.empty and not len(log.columns):
        return front
    if REPEATS in front or result.run["format_version"] > 2:
        return log
    names = [each["name"] for each in json.loads(result.run["definition"])["variables"]]
    logged = {repr(design) for design in log[[*map(column_name, names)]].to_numpy(object).tolist()}
    others = front[
        [repr(design) not in logged for design in front[names].to_numpy(object).tolist()]
    ]
    fields: dict[str, Any] = {
        "_status": OK,
        "_counted": False,
        "_solve": NO_SOLVE,
        "_position": NO_SOLVE,
    }
    others = others.rename(columns=column_name).assign(**fields)
    return pd.concat([log, others], ignore_index=True) if len(others) else log
