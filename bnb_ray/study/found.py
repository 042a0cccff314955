"""What a run finds in its folder: nothing, or an earlier state of itself, perhaps damaged."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.state import State
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.files import FORMAT_VERSION, DamagedError
from bnb_ray.storage.folder import CHECKPOINT, LOG, TABLES
from bnb_ray.storage.identity import differences
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import GIVEN, merged, where
from bnb_ray.storage.migrations.format_1 import checkpoint as format_1
from bnb_ray.storage.migrations.format_2 import checkpoint as format_2
from bnb_ray.storage.migrations.format_2.results import was_told
from bnb_ray.storage.reader import StoredRun
from bnb_ray.storage.writer import finish_commit


class AnotherRunError(Exception):
    """A folder holds a run that differs from the one that was asked for."""

    def __init__(self, differences: list[str]) -> None:
        self.differences = differences


class Found:
    """The run in a claimed `folder`, which must be the one with this `identity`.

    Raises AnotherRunError if the folder holds another run.

    Attributes:
        run: The run's latest row of `run.parquet`, or None if the folder is empty.
        finished: Whether the run is finished, at the budget that is now asked for.
        damage: For each file that is missing or cannot be read, a phrase that says so.
    """

    def __init__(self, folder: Path, identity: Mapping[str, Any]) -> None:
        self.folder, self.stored = folder, StoredRun(folder)
        self.damage: dict[str, str] = {}
        self.checkpoint: State | None = None
        self.run: dict[str, Any] | None = None
        self.finished = False
        if not ((folder / CHECKPOINT).exists() or (folder / "run.parquet").exists()):
            finish_commit(folder, None)
            return
        try:
            self.checkpoint = read_checkpoint(folder / CHECKPOINT)
        except DamagedError as error:
            self.damage["checkpoint"] = error.reason
        try:
            rows = [*([self.checkpoint["run"]] if self.checkpoint else []), self.stored.saved]
        except DamagedError as error:
            raise self._lost(f"{self.damage['checkpoint']} and {error.reason}") from None
        for row in rows:
            if found := list(differences(row, identity)):
                raise AnotherRunError(found)
        finish_commit(folder, self.checkpoint)
        self.run = rows[0]
        self.finished = self.run["finished"] and self.run["budget"] == identity["budget"]
        self._note_damage(rows)

    def restored(self, evaluator: Evaluator) -> tuple[Log, State | None]:
        """The log, and the checkpoint in today's format, if there is one."""
        checkpoint, run, table = self.checkpoint, self.run, None
        if run is None:
            return Log(evaluator), None
        try:
            table = self.stored.log
        except DamagedError as error:
            self.damage["log"] = error.reason
        self.damage |= {name: error.reason for name, error in self.stored.damage.items()}
        if checkpoint and run["format_version"] < FORMAT_VERSION:
            if run["format_version"] == 1:
                checkpoint = format_1.migrated(checkpoint, evaluator, self.folder)
            shown = merged(tables) if (tables := self.stored.records_shown()) else None
            checkpoint, records = format_2.migrated(checkpoint, evaluator.encoding, shown)
            known = [shown.filter(where(shown, "_source", GIVEN))] if shown else []
            table = merged([records, *known, *self.stored.journal.read()])
        if checkpoint is None and not self.finished:
            counted = 0 if table is None else np.count_nonzero(where(table, "_counted", True))
            if run["format_version"] < FORMAT_VERSION and was_told(run):
                raise self._lost(f"{self.damage['checkpoint']}, which had its pending designs")
            if counted < run["evaluations"]:
                raise self._lost(f"{self.damage['checkpoint']}, and its log is only a sample")
        log = Log(evaluator, table)
        given_out = (
            (checkpoint or {}).get("next_id", 1),
            self.stored.journal.notes.get("next_id", 1),
        )
        log.next_id = max(log.next_id, *given_out)
        return log, checkpoint

    def _note_damage(self, rows: list[dict[str, Any]]) -> None:
        # Format 1 had no `evaluated.parquet`.
        names = [n for n in TABLES if n != "evaluated" or rows[-1]["format_version"] > 1]
        for name in names:
            try:
                self.stored.file(name)
            except DamagedError as error:
                self.damage[name] = error.reason
        if not self.damage and any(rows[0][key] != rows[-1][key] for key in ("finished", "budget")):
            self.damage["run"] = "the run was killed while it wrote its tables"

    def _lost(self, why: str) -> InputError:
        source = self.folder / LOG if (self.folder / LOG).exists() else self.folder
        return InputError(
            f"out={self.folder} holds a run that cannot go on, because its {why}: "
            f"name another folder, and give known={source} to reuse its results"
        )
