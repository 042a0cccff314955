"""Ask and tell: the search of `minimize`, for designs that are evaluated elsewhere."""

import contextlib
import math
import numbers
import os
import threading
import warnings
import weakref
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bnb_ray.errors import InputError
from bnb_ray.execution.compiling import Compiler
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.given import lengths_of, sheet_of
from bnb_ray.problem.loading import as_problem
from bnb_ray.problem.statement import ID
from bnb_ray.settings import Settings, checked_settings
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.files import DamagedError
from bnb_ray.storage.folder import CHECKPOINT, claimed
from bnb_ray.storage.reader import StoredRun, load
from bnb_ray.storage.result import Result
from bnb_ray.study.campaign.desk import Desk
from bnb_ray.study.campaign.fixing import box_of
from bnb_ray.study.campaign.telling import Telling
from bnb_ray.study.campaign.told_table import ToldTable
from bnb_ray.study.core import Study
from bnb_ray.study.display.progress import Progress
from bnb_ray.study.writing import save

# The default budget. Whoever asks and tells has a costly model, and this keeps the surrogate on.
_DEFAULT_EVALUATIONS = 1_000


class Optimizer:
    """Hands out designs, and is told their outputs: in any order, any subset, days later.

    It never calls the problem's model, which may be None, or its coarse one. Use it in a `with`
    block, or `close` it: until then no other process can open its folder. Threads may share it, and
    take turns.

    Args:
        problem: The problem to solve.
        evaluations: How many designs it hands out in all. The default is the folder's, or 1,000.
        out: The run's folder. If it holds this run, that is reopened. Without a folder, nothing
            is written.
        known: As for `minimize`. Rows that a reopened campaign lacks join it.
        seed, start, related, surrogate: As for `minimize`.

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
        related: Any = Settings.related,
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
                raise InputError(
                    f"the name {ID!r} marks the designs handed out: "
                    "give your variable or output another name"
                )
            warn = self._warn = Progress(study.problem.name, False, math.inf).warn
            for remark in [
                *study.known.taken,
                *study.known.left_out,
            ] * study.known.gained + study.remarks:
                warn(remark)
            if study.damage:
                warn(f"{'; '.join(study.damage.values())}: rebuilding from the other files")
            with contextlib.closing(Compiler(study.driver.algorithm.modules(), warn)) as compiler:
                compiler.finish()
            self._release = weakref.finalize(self, claim.pop_all().close)
        if not study.finished or study.known.gained or (study.damage and study.mendable):
            with self._changing():
                pass

    def ask(self, n: int = 1, *, fixed: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """`n` designs to evaluate, each with its `_id`; fewer only if the budget or space is spent.

        It never waits for pending designs, and takes them into account. All the designs have the
        `fixed` values, like `{"oven": 75}`.
        """
        if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 0:
            raise InputError(f"ask({n!r}): give a whole number of designs")
        with self._lock:
            return self._hand_out(int(n), box_of(fixed, self._opened().prior.evaluator))

    def tell(self, measured: Any, *, correct: bool = False) -> None:
        """Take designs that were handed out, with their outputs. They are on disk when it returns.

        Args:
            measured: A DataFrame, a list of dicts, one dict, or a table's path. Each row needs its
                `_id`. A variable that it has counts as built, also off its grid, and any other as
                it was asked for. An empty or NaN output marks a failed design, and one that has no
                column leaves the design pending. Either may be told later. If the problem is
                `noisy`, several rows with one `_id` are replicates.
            correct: Whether the rows replace what was told for their ids. The log keeps the old
                values, with the status `corrected`.

        Raises:
            InputError: A row is wrong. Then none is taken.
        """
        if not isinstance(correct, bool | np.bool_):
            raise InputError(f"correct={correct!r:.60}: give True or False")
        with self._lock:
            study = self._opened()
            sheet = sheet_of("tell", measured, study.problem)
            if not len(sheet):
                return
            lengths = lengths_of(sheet, study.problem)
            evaluator = study.prior.with_lengths(lengths).evaluator
            if study.problem.derived is not None:
                lengths |= ToldTable(sheet, evaluator, study.log.table()).lengths
                evaluator = study.prior.with_lengths(lengths).evaluator
            telling = Telling(sheet, evaluator, study.log.table(), bool(correct))
            if telling.revises:
                study.require_whole_log("change a result")
            if lengths.keys() - study.problem._lengths.keys():
                with self._changing():
                    study.resize(lengths)
            self._take(telling)
            for remark in telling.remarks:
                self._warn(remark)

    @property
    def pending(self) -> pd.DataFrame:
        """The designs that were handed out and not yet told, as `ask` gave them."""
        with self._lock:
            desk = Desk(self._opened())
            return desk.frame(desk.handed)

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

    def _hand_out(self, n: int, box: Space | None) -> pd.DataFrame:
        with self._changing() as study:
            desk = Desk(study)
            handed = desk.hand_out(n, box)
            designs, records = desk.frame(handed), study.log.unsaved()
        if study.writer and handed:
            # The checkpoint has these designs already. The journal is their second copy.
            with contextlib.suppress(OSError):
                study.writer.append(records)
        return designs

    def _take(self, telling: Telling) -> None:
        """Apply a told table. Its rows count once the journal has them, even if all else fails."""
        journalled = False
        try:
            with self._changing() as study:
                desk = Desk(study)
                records, replicates = telling.records(study.log)
                study.log.put(records := desk.placed(records))
                if study.writer:
                    study.writer.append(study.log.unsaved())
                    journalled = True
                    study.writer.sync(now=True)
                if telling.revises:
                    study.revise()
                else:
                    desk.pass_on(records)
                    study.add_replicates(replicates)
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
            self._study = Study(problem, self._settings, self._folder, described, has_model=False)
            Desk(self._study).apply_finished()
        return self._study

    @contextlib.contextmanager
    def _changing(self) -> Iterator[Study]:
        """Save what the block changes.

        If the block or the saving fails, the folder is read again.
        """
        with self._lock:
            study = self._opened()
            try:
                yield study
                if study.writer:
                    save(study, study.tables(self._status(study)))
            except BaseException:
                self._study = None if self._folder else study
                raise

    def _status(self, study: Study) -> str:
        facts, algorithm = study.driver.facts, study.driver.algorithm
        if study.driver.window:
            return "running"
        dry = (facts.exhausted or not facts.worked) and algorithm.opening.sample(1) is None
        return algorithm.ending() if facts.left <= 0 or dry else "running"
