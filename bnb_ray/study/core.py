"""A run that is open: its problem, its search and its folder, whoever evaluates its designs."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bnb_ray.execution.pending import Pending
from bnb_ray.problem.evaluation.evaluator import Evaluated
from bnb_ray.problem.evaluation.lengths import widened
from bnb_ray.problem.identity import as_json, stored_lengths
from bnb_ray.problem.problem import Problem
from bnb_ray.search.scheduling.budget import budget_of
from bnb_ray.search.solves.base import PROBE, START, Designs, outcome_of
from bnb_ray.search.solves.pymoo_evolve import check_suits
from bnb_ray.settings import Settings
from bnb_ray.storage.files import read_table
from bnb_ray.storage.folder import result_from
from bnb_ray.storage.identity import identity
from bnb_ray.storage.migrations.format_1 import checkpoint as format_1_checkpoint
from bnb_ray.storage.result import Result
from bnb_ray.study.driver import Driver
from bnb_ray.study.prior import Prior, read_folder, read_prior
from bnb_ray.study.reporting import Tables
from bnb_ray.study.saving import Saver


class OpenRun:
    """A run in `folder`, which the caller has claimed, or in memory alone if that is None.

    Raises InputError if the folder holds another run. `probing` is as `Opening` has it.

    Attributes:
        finished: Whether the folder holds it finished.
        stored: The row of `run.parquet` in its checkpoint, if it has one.
        saver: Set once `start_saving` has been called, if there is a folder.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        folder: Path | None,
        described: Mapping[str, Any],
        probing: bool = True,
    ) -> None:
        self.settings, self.folder, self._probing = settings, folder, probing
        prior = read_prior(problem, settings.start, settings.known)
        check_suits(settings.solver, prior.evaluator.space)
        self.budget, self._digests = budget_of(settings), prior.digests
        paths = {
            key: str(value) if isinstance(value := getattr(settings, key), str | Path) else None
            for key in ("start", "known")
        }
        shown = dataclasses.asdict(dataclasses.replace(settings, **paths))  # type: ignore[arg-type]
        self._config = {"problem": json.loads(as_json(described)), **shown}
        self.saver: Saver | None = None
        self._begin(prior)
        self.finished, checkpoint = read_folder(folder, self.identity) if folder else (False, None)
        self.stored = checkpoint["run"] if checkpoint else None
        self._recorded = checkpoint["recorded"] if checkpoint else 0
        if folder and (self.stored or self.finished):
            row = self.stored or read_table(folder / "run.parquet").to_pylist()[0]
            if (sized := prior.with_lengths(stored_lengths(row["definition"]))) is not prior:
                self._begin(sized)
        if folder and checkpoint:
            self._resume(checkpoint, folder)
        else:
            self._give()

    @property
    def remark(self) -> str:
        """What to say of known rows that were left out."""
        count = self.prior.left_out
        rows = "1 row, which lies" if count == 1 else f"{count:,} rows, which lie"
        return f"Of known, left out {rows} outside the bounds." if count else ""

    @property
    def options(self) -> dict[str, list[Any]]:
        """Those of the choices that tables store as text."""
        return {k: v.tolist() for k, v in self.encoding.options.items() if v.dtype == object}

    def start_saving(self) -> None:
        if self.folder is not None:
            self.saver = Saver(
                self.folder, self.driver, self.encoding, self._config, self._recorded
            )

    def tables(self, status: str, signalled: int | None = None) -> Tables:
        return Tables(self.driver, self.encoding, self.identity, status, signalled, self.remark)

    def result(self, tables: Mapping[str, Any]) -> Result:
        return result_from(tables, self.options, self.folder)

    def widen(self, lengths: Mapping[str, int]) -> None:
        """Make room for array outputs: a new search is told all that the old one has evaluated.

        A solve in the window must have its outcome, or else list its designs.
        """
        old, narrow, prior = self.driver, self.prior.evaluator, self.prior.with_lengths(lengths)
        stored = old.facts.store.evaluated()
        # The store has no tracebacks, but the counts have those of the first failures.
        traced = zip(stored.failures, old.facts.counts.failed_designs(), strict=False)
        stored.failures.update({at: failure for at, (_, failure) in traced})
        done = [(PROBE if self._probing else START, stored)]
        done += [(each.solve.label, each.outcome.sample) for each in old.window if each.outcome]
        done = [(label, widened(batch, narrow, prior.evaluator)) for label, batch in done]
        waiting = [
            (each, widened(each.journal()[1], narrow, prior.evaluator))
            for each in old.window
            if not each.outcome
        ]
        self._begin(prior)
        self.driver.follow(old)
        for pending, journal in waiting:
            self._carry_over(pending, journal)
        self._give()
        self._retell(done)
        self._recorded = 0
        self.start_saving()

    def _begin(self, prior: Prior) -> None:
        self.prior, self.problem, self.encoding = prior, prior.problem, prior.evaluator.encoding
        self.identity = identity(self.problem, self.settings, self.budget, *self._digests)
        self.driver = Driver(prior.evaluator.space, self.settings, self.problem.vectorized)
        self.driver.facts.known = prior.known
        self.driver.algorithm.opening.probing = self._probing

    def _give(self) -> None:
        algorithm = self.driver.algorithm
        algorithm.opening.give(self.prior.start, self.prior.claimed if self._probing else None)
        algorithm.open()

    def _resume(self, checkpoint: dict[str, Any], folder: Path) -> None:
        if checkpoint["run"]["format_version"] == 1:
            checkpoint = format_1_checkpoint.migrated(checkpoint, self.encoding, folder)
        if not self._probing:
            # Designs cannot be handed out of a solve of many steps, so it is dropped as unknown.
            for solve in checkpoint["state"]["solves"]:
                solve["kind"] *= solve["kind"] == Designs.__name__
        self.driver.load(checkpoint)
        self.driver.pace.model_seconds = checkpoint["run"]["model_seconds"]
        self.driver.pace.hosts.update(json.loads(checkpoint["run"]["hosts"]))

    def _carry_over(self, pending: Pending, journal: Evaluated) -> None:
        """Put an unfinished solve of the old search into the window, with its widened rows."""
        solve, failures = pending.solve, journal.failures
        facts = pending.dump(False)
        facts |= {"rows": journal.rows, "failures": [failures[at] for at in sorted(failures)]}
        portable = isinstance(solve, Designs) and solve.divisible
        carried = Pending.loaded(facts, solve if portable else None, self.driver.space)
        self.driver.algorithm.enter(carried.solve)
        self.driver.window.append(carried)

    def _retell(self, done: list[tuple[str, Evaluated]]) -> None:
        driver, space, told = self.driver, self.driver.space, []
        for label, batch in done:
            # The published algorithms take rows that they did not ask for only as start designs.
            label = label if label == PROBE or self.settings.algorithm == "bnb" else START
            solve = Designs(allowance=len(batch.rows), label=label, X=space.X(batch.rows).copy())
            if len(batch.rows):
                told.append((Pending(driver.algorithm.enter(solve), space), batch))
        driver.algorithm.opening.forget_asked()
        for pending, batch in told:
            driver.window.append(pending)
            driver.apply(pending, outcome_of(pending.solve, space, batch), driver.seconds)
