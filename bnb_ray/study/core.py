"""The core under `minimize` and `Optimizer`: it opens a folder, and holds its log and search."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.errors import InputError
from bnb_ray.execution.programs.finding import with_files
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.problem.identity import as_json, stored_lengths
from bnb_ray.problem.problem import Problem
from bnb_ray.search.scheduling.budget import budget_of
from bnb_ray.search.solves.base import START
from bnb_ray.search.solves.pymoo_evolve import check_suits
from bnb_ray.settings import Settings
from bnb_ray.storage.files import FORMAT_VERSION, DamagedError
from bnb_ray.storage.identity import identity
from bnb_ray.storage.log.entries import Entry
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import merged, where
from bnb_ray.storage.reader import result_from
from bnb_ray.storage.recorder import RECORDS
from bnb_ray.storage.result import Result
from bnb_ray.storage.tables import design_frame, text_options
from bnb_ray.storage.writer import Writer
from bnb_ray.study import as_told
from bnb_ray.study.driver import Driver
from bnb_ray.study.found import AnotherRunError, Found
from bnb_ray.study.known.intake import Intake, Known
from bnb_ray.study.known.joining import are_its_own, new_to
from bnb_ray.study.known.rows import KnownRows
from bnb_ray.study.prior import Prior, front_rows, read_prior
from bnb_ray.study.rebuilding import Rebuilder
from bnb_ray.study.references import with_rows
from bnb_ray.study.refusal import refusal
from bnb_ray.study.related import refuse_unguided, related_records, unused
from bnb_ray.study.reporting import Tables


class Study:
    """A run in `folder`, which the caller has claimed, or only in memory if that is None.

    Its `log` holds the evaluations, and its `driver` proposes designs. `has_model` is False for an
    `Optimizer`'s campaign. `described` is the problem's entry in `config.yaml`, and `stated_by` has
    the words that stated it on the command line. Raises InputError if the folder holds another run.

    Attributes:
        stored: The row of `run.parquet` that the folder had, or None if the folder was empty.
        finished: Whether the stored run is finished.
        damage: What is wrong with the folder's files. The next save mends it.
        mendable: Whether the search could be restored in full. If not, the files of a finished run
            are left as they are, since writing them again would lose results.
        remarks: Sentences for the user, which are added to the run's message.
        known: The results that the user gave, which do not count against the budget.
        writer: What writes the folder, or None if there is no folder.
        on_disk: Whether the folder has a checkpoint.
        refers_to_log: Whether that checkpoint refers to the log for its rows. A migrated one holds
            them itself.
        search: Holds the driver, and can make it anew from the log.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        folder: Path | None,
        described: Mapping[str, Any],
        has_model: bool = True,
        stated_by: Sequence[str] = (),
    ) -> None:
        self._stated_by = json.dumps(stated_by)
        self.settings, self.folder, self._has_model = settings, folder, has_model
        refuse_unguided(problem, settings)
        prior = self._as_stated = read_prior(with_files(problem), settings.start)
        intake = Intake(settings.known, prior.problem, campaign=not has_model)
        sized = prior.with_lengths(intake.sized(prior.problem)._lengths)
        known = intake.under(sized.problem)
        below = 0 if known.records is None else -len(known.records)
        related = related_records(settings.related, intake.read, sized.problem, below)
        self._related_digest = related.digest
        check_suits(settings.solver, sized.evaluator.space)
        self.budget, self._known_digest = budget_of(settings), known.digest
        self.described = as_json(described)
        self._set_problem(sized)
        try:
            found = Found(folder, self.identity) if folder else None
        except AnotherRunError as error:
            raise InputError(refusal(settings, error.differences, not has_model)) from None
        self.stored, self.finished = (found.run, found.finished) if found else (None, False)
        if self.stored:
            if related.digest not in (None, before := self.stored.get("related")):
                change = f"related was {before or 'absent'}, now {related.digest}"
                raise InputError(refusal(settings, [change], not has_model))
            self._related_digest = before
            self._known_digest = self.stored.get("known")
            self._set_problem(prior.with_lengths(stored_lengths(self.stored["definition"])))
        self.writer = Writer(found.folder, found.stored.journal) if found else None
        self.on_disk, self.damage = self.stored is not None, found.damage if found else {}
        self.remarks = unused(problem, settings)
        self.mendable = True
        # Format 2 kept known rows only in a table, which may be lost, so they are taken again.
        earlier = self.stored and self.stored["format_version"] < FORMAT_VERSION
        first_time = not self.stored or (earlier and self._known_digest)
        given = [each.records for each in (related, known) if each.records is not None]
        self._restore(found, merged(given) if given and first_time else None)
        if known.digest not in (None, self._known_digest):
            self._take_other_known(intake, known)

    def reopen(self) -> None:
        """Make the search anew from the folder, which must hold all of the log."""
        assert self.folder is not None and self.writer is not None
        earlier, next_id = self.search, self.log.next_id
        self._restore(Found(self.folder, self.identity))
        self.driver.follow(earlier.driver)
        self.search.applying = earlier.applying
        self.log.next_id = max(self.log.next_id, next_id)

    def _restore(self, found: Found | None, known: Any = None) -> None:
        evaluator = self.prior.evaluator
        log, state = found.restored(evaluator) if found else (Log(evaluator), None)
        self.log = log
        self.search = Rebuilder(self.prior, self.settings, log, self.folder, self._has_model)
        # Only a checkpoint of today's format has the key "staged".
        self.refers_to_log = state is not None and "staged" in state
        self.known = KnownRows(log, self.settings, campaign=not self._has_model)
        if known is not None or log.stored:
            self.known.begin(known, self.finished)
            self.search.was_told |= as_told.records(log) is not None
            self.search.given = self.known.read()
        referred = len(state["facts"]["store"]["ids"]) if state else 0
        lost_of_front = with_rows(state, log) if state and self.refers_to_log else 0
        lost = referred - len(state["facts"]["store"]["ids"]) if state else 0
        outdated = state is not None and state.get("revision", np.inf) < self.known.revision
        if state is None or outdated or self.known.unchecked:
            exact = self.search.take_up(None, recorded=0)
        else:
            exact = self.search.take_up(state, state["recorded"])
        if not (found and self.stored):
            return
        driver = self.driver
        driver.pace.model_seconds = self.stored["model_seconds"]
        driver.pace.hosts.update(json.loads(self.stored["hosts"]))
        complete = driver.arrived >= self.stored["evaluations"]
        self.mendable = state is not None or (exact and complete)
        if lost:
            self.remarks.append(f"The log was damaged, and has lost {lost:,} evaluations.")
        if lost_of_front or (state is None and not complete):
            # The stored front makes up for the loss. Reading it fails if a campaign was told of a
            # design whose values lie between the steps of a variable.
            with contextlib.suppress(DamagedError, InputError):
                front = design_frame(found.stored.file("front"), self.options)
                driver.facts.merge(front_rows(self.encoding, front))
        if self.search.recorder and not self.search.recorder.whole:
            self.damage[RECORDS] = f"a file in {RECORDS} is missing or cannot be read"

    @property
    def driver(self) -> Driver:
        return self.search.driver

    @property
    def log_may_be_replaced(self) -> bool:
        """Whether `log.parquet` may be written anew without a new checkpoint.

        That is so if the log in memory still has every record that the stored checkpoint refers to.
        """
        return self.refers_to_log and not self.log.sampled

    @property
    def options(self) -> dict[str, list[Any]]:
        """The options of each choice that tables store as text."""
        return text_options(self.encoding)

    # Rows that the search did not ask for.

    def revise(self) -> None:
        """Make the search anew, since the log's earlier records have changed."""
        self.search.given = self.known.read()
        self.search.start_over()

    def add_replicates(self, ids: Ints) -> None:
        """Tell the search of these new records, which repeat designs at no cost."""
        if not len(ids):
            return
        self.search.given = self.known.read()
        algorithm = self.driver.algorithm
        algorithm.facts.known = self.search.given.results
        algorithm.opening.rows = self.log.batch(ids).rows
        algorithm.open()

    def require_whole_log(self, action: str) -> None:
        """Raise InputError unless `revise` would lose nothing."""
        if where(self.log.table(), "_counted", True).sum() < self.driver.arrived:
            raise InputError(
                f"cannot {action}, because the log has only some of this run's evaluations: "
                f"start a new run, with known={str(self.folder)!r}"
            )

    def _take_other_known(self, intake: Intake, known: Known) -> None:
        """Handle `known` rows that differ from those of the stored run.

        New rows join a campaign. A run with a model goes on only with the rows that it began with.
        """
        if not self._has_model:
            self.resize(intake.sized(self.problem)._lengths)
        records = intake.under(self.problem).records
        if self._has_model:
            if not are_its_own(records, self.log):
                change = f"known was {self._known_digest}, now {known.digest}"
                raise InputError(refusal(self.settings, [change], campaign=False))
        elif len(records := new_to(records, self.log)):
            self.require_whole_log("add known rows")
            self.known.join(records)
            self._known_digest = self.identity["known"] = known.digest
            self.revise()

    def tidy(self) -> None:
        """Log the start rows that were accepted without evaluation, and thin a long run's log."""
        opening, log = self.driver.algorithm.opening, self.log
        if len(rows := opening.trusted):
            opening.trusted, new = rows[:0], rows[log.ids_of(rows) == 0]
            log.add(Entry(Evaluated(new, {}, log.issue(len(new))), START))
        if log.growth > self.driver.facts.store.limit:
            self.search.references.thin(self.driver)

    # Results.

    def tables(self, status: str, signalled: int | None = None) -> Tables:
        self.tidy()
        unchecked = ["The known rows have yet to be checked."] * self.known.unchecked
        remarks = " ".join(
            [*unchecked, *self.known.taken, *self.known.left_out, *self.remarks, *self.gaps()]
        )
        return Tables(self.search, self.identity, status, signalled, remarks)

    def result(self, tables: Mapping[str, Any]) -> Result:
        return result_from(tables, self.options, self.folder)

    @property
    def record_is_due(self) -> bool:
        """Whether so many rows are waiting for `record=true` that it is time to save."""
        return self.search.recorder is not None and self.search.recorder.full

    def gaps(self) -> list[str]:
        """A sentence on the evaluations that `record=true` has lost, if there are any."""
        gaps = self.search.recorder.gaps if self.search.recorder else []
        spans = ", ".join(f"{gap.start + 1:,} to {gap.stop:,}" for gap in gaps)
        parts = ", ".join(f"part-{gap.start:012d}.parquet" for gap in gaps)
        return [f"The folder {RECORDS} lacks evaluations {spans}, from {parts}."] * bool(gaps)

    def resize(self, lengths: Mapping[str, int]) -> None:
        """Give the rows columns for outputs that turned out to be arrays of these `lengths`."""
        self._project_under(self.prior.with_lengths(lengths))

    def forget_lengths(self) -> None:
        """Forget the lengths of the arrays in the known rows, because the model's are different."""
        self._project_under(self._as_stated)

    def _project_under(self, prior: Prior) -> None:
        """Make the search's rows anew from the log, with the columns of this `prior`'s problem."""
        if prior is not self.prior:
            self._set_problem(prior)
            self.log.project_under(prior.evaluator)
            self.search.given = self.known.read()
            self.search.resize(prior)

    def _set_problem(self, prior: Prior) -> None:
        self.prior, self.problem, self.encoding = prior, prior.problem, prior.evaluator.encoding
        digests = prior.digest, self._known_digest
        self.identity = identity(self.problem, self.settings, self.budget, *digests)
        self.identity |= {"stated_by": self._stated_by, "related": self._related_digest}
