"""Ask and tell: the search of `minimize`, for designs that are evaluated elsewhere."""

import contextlib
import math
import numbers
import os
import threading
import warnings
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from bnb_ray.arrays import Floats, Ints
from bnb_ray.errors import InputError
from bnb_ray.execution.compiling import Compiler
from bnb_ray.execution.pending import Pending
from bnb_ray.problem.evaluation.batches import Evaluated, Failure
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import designs_in, lengths_of, outputs_in, sheet_of
from bnb_ray.problem.loading import as_problem
from bnb_ray.problem.statement import ID, with_lengths
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.search.scheduling.budget import UNLIMITED
from bnb_ray.settings import Settings, checked_settings
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.files import DamagedError
from bnb_ray.storage.folder import CHECKPOINT, claimed
from bnb_ray.storage.log.records import PENDING, Entry
from bnb_ray.storage.reader import StoredRun, load
from bnb_ray.storage.result import Result
from bnb_ray.storage.tables import design_arrays, design_frame
from bnb_ray.study.core import Study
from bnb_ray.study.display.progress import Progress

# Whoever asks and tells has a costly model, and this budget keeps the surrogate on throughout.
_DEFAULT_EVALUATIONS = 1_000


class _Ticket(NamedTuple):
    """Where a design that was handed out belongs."""

    pending: Pending
    place: int

    @property
    def design(self) -> Floats:
        wanted = self.pending.begin().wanted
        assert wanted is not None
        return np.asarray(wanted[self.place])

    def record(self, study: Study, row: Evaluated) -> None:
        """Log its design's `row`."""
        study.record(self.pending, np.array([self.place]), row, host=None)

    def give(self, row: Evaluated) -> None:
        """Pass its design's `row` on to its solve."""
        self.pending.unsent = self.pending.unsent[self.pending.unsent != self.place]
        self.pending.give(np.array([self.place]), row)

    def hand_out(self, study: Study) -> int:
        """Give its design an id, and a pending record in the log."""
        pending, ids = self.pending, study.log.issue(1)
        pending.handed[self.place] = ids[0]
        row = Evaluated(pending.space.void(self.design[None]), {}, ids)
        where_from = pending.solve.label, False, pending.number, np.array([self.place])
        study.log.add(Entry(row, *where_from, status=PENDING))
        return int(ids[0])


class Optimizer:
    """Hands out designs, and is told their outputs: in any order, any subset, days later.

    It never calls the problem's model, which may be None. Use it in a `with` block, or `close` it:
    until then no other process can open its folder. Threads may share it, and take turns.

    Args:
        problem: What to solve.
        evaluations: How many designs it hands out in all. Unset: as the folder has it, or 1,000.
        out: The run's folder. If it holds this run, that is reopened. Unset: nothing is written.
        seed, start, known, surrogate: As for `minimize`.

    Example:
        >>> from bnb_ray import Problem, Real
        >>> problem = Problem(None, {"size": Real(1, 4)}, minimize=["cost", "sag"])
        >>> with Optimizer(problem, evaluations=20) as optimizer:
        ...     designs = optimizer.ask(4)
        ...     optimizer.tell(designs.assign(cost=designs["size"], sag=1 / designs["size"]))
        ...     len(optimizer.result().front)
        4
    """

    def __init__(
        self,
        problem: Any,
        *,
        evaluations: float | None = None,
        out: str | os.PathLike[str] | None = Settings.out,
        seed: int = Settings.seed,
        start: Any = Settings.start,
        known: Any = Settings.known,
        surrogate: bool | None = Settings.surrogate,
    ) -> None:
        given = {key: value for key, value in locals().items() if key not in ("self", "problem")}
        self._problem, self._closed = as_problem(problem), False
        self._lock = threading.RLock()
        given |= {"workers": 0, "repeatable": False, "progress": False}
        out = checked_settings(given).out
        with contextlib.ExitStack() as claim:
            self._folder = None if out is None else claim.enter_context(claimed(out))
            if evaluations is None:
                given["evaluations"] = self._stored_budget() or _DEFAULT_EVALUATIONS
            self._settings = checked_settings(given)
            self._study: Study | None = None
            study = self._opened()
            if ID in (*study.encoding.axes, *study.encoding.outputs):
                raise InputError(f"the name {ID!r} marks the designs handed out: rename yours")
            warn = Progress(study.problem.name, False, math.inf).warn
            for remark in study.remarks:
                warn(remark)
            if study.damage:
                warn(f"{'; '.join(study.damage.values())}: rebuilding from the other files")
            with contextlib.closing(Compiler(study.driver.algorithm.modules(), warn)) as compiler:
                compiler.finish()
            self._release = weakref.finalize(self, claim.pop_all().close)
        if not study.finished or (study.damage and study.mendable):
            with self._changing():
                pass

    def ask(self, n: int = 1) -> pd.DataFrame:
        """`n` designs to evaluate, each with its `_id`; fewer only if the budget or space is spent.

        It never waits for pending designs, and takes them into account.
        """
        if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 0:
            raise InputError(f"ask({n!r}): give a whole number of designs")
        with self._lock:
            return self._hand_out(int(n))

    def tell(self, measured: Any) -> None:
        """Take designs that were handed out, with their outputs. They are on disk when it returns.

        `measured` is a DataFrame, a list of dicts, one dict, or a table's path. Each row needs its
        `_id` and every objective and constraint; an empty or NaN one marks a failed design. A
        variable that it has counts as it stands there, and any other as it was asked for.

        Raises:
            InputError: A row is wrong. Then none is taken.
        """
        with self._lock:
            study = self._opened()
            sheet = sheet_of("tell", measured, study.problem)
            if not len(sheet):
                return
            ids, lengths = self._ids(sheet), lengths_of(sheet, study.problem)
            evaluator, tickets = Evaluator(with_lengths(study.problem, lengths)), self._tickets()
            asked = np.array([tickets[number].design for number in ids])
            X = designs_in(sheet, evaluator.encoding, asked)[0]
            batch = outputs_in(sheet, evaluator, X, np.ones(len(X), dtype=bool))
            if lengths.keys() - study.problem._lengths.keys():
                with self._changing():
                    study.resize(lengths)
            self._take(batch._replace(ids=np.array(ids)))

    @property
    def pending(self) -> pd.DataFrame:
        """The designs that were handed out and not yet told, as `ask` gave them."""
        with self._lock:
            return self._frame(self._tickets())

    def result(self) -> Result:
        """The front of all that was told so far, as `load` gives it from the folder."""
        with self._lock:
            if self._study is None and self._folder is not None:
                return load(self._folder)
            study = self._study or self._opened()
            return study.result(study.tables(self._status(study)))

    def close(self) -> None:
        """Release the folder. Everything is saved already."""
        with self._lock:
            self._release()
            self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _hand_out(self, n: int) -> pd.DataFrame:
        with self._changing() as study:
            handed: dict[int, _Ticket] = {}
            while len(handed) < n and (free := self._free() or self._more(n - len(handed))):
                handed |= {ticket.hand_out(study): ticket for ticket in free[: n - len(handed)]}
            designs, records = self._frame(handed), study.log.unsaved()
        if study.writer and handed:
            # The checkpoint has them already. This is the second copy of their records.
            with contextlib.suppress(OSError):
                study.writer.append(records)
        return designs

    def _take(self, batch: Evaluated) -> None:
        """The rows count once the journal has them, even if no other file can be written."""
        order, journalled = np.argsort(batch.numbers), False
        rows = {int(batch.numbers[index]): batch.chosen(index[None]) for index in order}
        try:
            with self._changing() as study:
                tickets = self._tickets()
                for number, row in rows.items():
                    tickets[number].record(study, row)
                if study.writer:
                    study.writer.append(study.log.unsaved())
                    journalled = True
                    study.writer.sync(now=True)
                for number, row in rows.items():
                    tickets[number].give(row)
                    self._apply_finished()
        except OSError as error:
            if not journalled:
                raise
            warnings.warn(f"The rows are saved, but the tables are not: {error}", stacklevel=3)

    def _stored_budget(self) -> int | None:
        budget: int | None = None
        if self._folder is not None:
            try:
                budget = read_checkpoint(self._folder / CHECKPOINT)["run"]["budget"]
            except DamagedError:
                with contextlib.suppress(DamagedError):
                    budget = StoredRun(self._folder).saved["budget"]
        return budget

    def _opened(self) -> Study:
        if self._closed:
            raise InputError("this Optimizer is closed: make a new one with the same out")
        if self._study is None:
            problem = self._problem
            described = {"name": problem.name, **problem.constants}
            self._study = Study(problem, self._settings, self._folder, described, probing=False)
            self._apply_finished()
        return self._study

    @contextlib.contextmanager
    def _changing(self) -> Iterator[Study]:
        """Save what the block changes. If either fails, the folder is read again when next used."""
        with self._lock:
            study = self._opened()
            try:
                yield study
                if study.writer:
                    study.save(study.tables(self._status(study)))
            except BaseException:
                self._study = None if self._folder else study
                raise

    def _status(self, study: Study) -> str:
        facts, algorithm = study.driver.facts, study.driver.algorithm
        if study.driver.window:
            return "running"
        dry = (facts.exhausted or not facts.worked) and algorithm.opening.sample(1) is None
        return algorithm.ending() if facts.left <= 0 or dry else "running"

    def _waiting(self) -> Iterator[tuple[int, _Ticket]]:
        """Each design in the window that has no row yet, with its id or 0."""
        for pending in self._opened().driver.window:
            if (wanted := pending.begin().wanted) is not None and not len(pending.handed):
                pending.handed = np.zeros(len(wanted), dtype=np.int64)
            for place in pending.unsent.tolist():
                yield int(pending.handed[place]), _Ticket(pending, place)

    def _tickets(self) -> dict[int, _Ticket]:
        return dict(sorted((each for each in self._waiting() if each[0]), key=lambda each: each[0]))

    def _free(self) -> list[_Ticket]:
        return [ticket for number, ticket in self._waiting() if not number]

    def _more(self, count: int) -> list[_Ticket]:
        """New designs from the search, or random ones if it has none to give for now."""
        driver = self._opened().driver
        algorithm = driver.algorithm
        while not (free := self._free()) and (left := driver.facts.left) > 0:
            # To the search this is a cluster of any size, whose solves must list their designs.
            if algorithm.ask(count, UNLIMITED) is None:
                if (solve := algorithm.opening.sample(min(count, left))) is None:
                    break
                algorithm.enter(solve)
            for part in algorithm.divided(UNLIMITED):
                driver.admit(part)
            self._fail_without_cheap(self._free())
            self._apply_finished()
        return free

    def _fail_without_cheap(self, tickets: list[_Ticket]) -> None:
        """A design on which `cheap` fails has failed, as in `minimize`: it is not handed out."""
        evaluator = self._opened().prior.evaluator
        if evaluator.problem.cheap is None or not tickets:
            return
        X = np.array([each.design for each in tickets])
        outputs, failures = evaluator.cheap_outputs(X)
        needed = outputs[: len(outputs) - evaluator.space.kept]
        for index in np.flatnonzero(~np.isfinite(needed).all(axis=0)).tolist():
            failure = failures.get(index, Failure("an output of cheap is not finite"))
            study = self._opened()
            void = Evaluated(evaluator.space.void(X[[index]]), {0: failure}, study.log.issue(1))
            tickets[index].record(study, void)
            tickets[index].give(void)

    def _apply_finished(self) -> None:
        driver = self._opened().driver
        for pending in list(driver.window):
            pending.begin()
            if pending.outcome is not None:
                driver.apply(pending, pending.outcome, driver.seconds)

    def _ids(self, sheet: Sheet) -> list[int]:
        if (header := sheet.header(ID, ())) is None:
            raise sheet.missing(ID)
        tickets, ids = self._tickets(), dict[int, None]()
        handed = self._opened().log.next_id - 1
        for row, cell in enumerate(sheet.cells(header)):
            number = not isinstance(cell, bool) and isinstance(cell, numbers.Real)
            if not (number and 1 <= cell <= handed and cell == int(cell)):
                fix = "give the one that ask gave the design; others can be passed as known"
                raise sheet.error(row, f"{ID}={cell!r:.40} is unknown: {fix}")
            if cell in ids or cell not in tickets:
                cause = "is in the table twice" if cell in ids else "was told before"
                raise sheet.error(row, f"{ID}={int(cell)} {cause}: remove the row")
            ids[int(cell)] = None
        return list(ids)

    def _frame(self, tickets: dict[int, _Ticket]) -> pd.DataFrame:
        study = self._opened()
        X = np.reshape([each.design for each in tickets.values()], (-1, len(study.encoding.axes)))
        ids: Ints = np.array(list(tickets), dtype=np.int64)
        return design_frame(pa.table({ID: ids, **design_arrays(study.encoding, X)}), study.options)
