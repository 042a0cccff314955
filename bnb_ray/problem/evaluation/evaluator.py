"""Calling the user's model. If it fails on a design, only that design is lost."""

import dataclasses
import functools
import inspect
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.problem.encoding.encoding import Encoding, scalar_columns, scalar_design
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION
from bnb_ray.problem.evaluation.batches import (
    SLOW_MODEL,
    UNSIZED,
    Details,
    Evaluated,
    Failure,
    Numbered,
    joined,
    joined_extras,
)
from bnb_ray.problem.evaluation.derived import derived_from
from bnb_ray.problem.evaluation.extras import Collector
from bnb_ray.problem.evaluation.folders import Folders
from bnb_ray.problem.evaluation.outputs import (
    MISSING,
    DesignError,
    LengthError,
    OutputError,
    Reader,
    Results,
    UnsizedError,
)
from bnb_ray.problem.evaluation.workspace import UnnumberedError, Workspace
from bnb_ray.problem.statement import Statement
from bnb_ray.problem.texts import storable

# The most characters of a failure's details. That is enough for a deep traceback, while a
# simulator's whole log would bloat every checkpoint.
LONGEST_MESSAGE = 8_000
_OWN_FILES = (__file__, inspect.getfile(Reader))
_ALL = slice(None)

# A function that gives a fresh argument for the model, for a selection of the batch's designs.
Values = Callable[[Mask | slice], dict[str, Any]]
# What `cheap` and the model returned in one attempt, each with the designs that it was given.
Returned = list[tuple[Mask | slice, Any]]


class Evaluator:
    """Evaluates designs in this process.

    With `strict`, a return value of the wrong form raises OutputError. Otherwise it only fails the
    design, so that a rare path through the model cannot end a long run. A design that breaks a
    constraint needs no other output, and if `cheap` shows that it does, the model is not called. A
    model that asks for a folder gets one of the `folders`.

    Attributes:
        lengths: The lengths of the array outputs that it has met and that the problem has no
            columns for.
    """

    def __init__(
        self, problem: Statement, *, strict: bool = False, folders: Folders | None = None
    ) -> None:
        self.problem, self._folders = problem, folders or Folders()
        self.encoding = Encoding(problem)
        self.space = self.encoding.space
        if problem.cheap is not None:
            self.space = dataclasses.replace(self.space, cheap=self._cheap_rows)
        self.lengths: dict[str, int] = {}
        self._strict, self._reader = strict, Reader(problem, strict)
        self._named = frozenset(name for name, _ in self._reader.places)
        self._needed = slice(self._reader.width - self.space.kept)
        self._maximised = slice(len(problem.minimize), len(problem.objectives))

    def __call__(self, X: Floats, until_slow: bool = False, ids: Ints | None = None) -> Evaluated:
        """Evaluate the designs `X`.

        With `until_slow`, a scalar model stops after the first slow design, so that the result can
        be saved at once. The batch that is returned is then shorter than `X`.
        """
        if not self.problem.vectorized:
            return self._one_by_one(X, until_slow, ids)
        started, work = time.time(), self._workspace(ids, lambda _: self.encoding.decode(X))
        try:
            return self._in_one_call(X, work)
        except (Exception, SystemExit) as error:
            failure = work.located(0, self._failure(error))
        if len(X) > 1:
            # Bisect the batch to find the designs that make the call fail.
            return joined([self(half.X, ids=half.ids) for half in Numbered(X, ids).halves()])
        details = Details.of_call(len(X), started, time.time() - started, work.extras())
        return Evaluated(self.space.void(X), dict.fromkeys(range(len(X)), failure), None, details)

    def in_one_call(self, X: Floats, ids: Ints | None = None) -> Evaluated:
        """Call a vectorised model once, without catching what it raises."""
        return self._in_one_call(X, self._workspace(ids, lambda _: self.encoding.decode(X)))

    def _in_one_call(self, X: Floats, work: Workspace) -> Evaluated:
        started, failures, extras = time.time(), {}, {}
        returned: Returned = []
        try:
            with work:
                outputs = self._outputs(functools.partial(self._values, X), len(X), returned, work)
        except UnsizedError as error:
            outputs = np.full((self._reader.width, len(X)), np.nan)
            failures = dict.fromkeys(range(len(X)), self._failure(error))
        seconds = time.time() - started
        if failures or len(returned) > 1 or not self._named.issuperset(returned[0][1].keys()):
            collector = Collector(self._named)
            # Of two values with one name the later one is kept, so that of `cheap` must go last.
            for which, each in reversed(returned):
                collector.add_call(np.arange(len(X))[which], each, () if failures else self._named)
            extras = collector.extras()
        extras |= work.extras(len(X))
        return self.rows(X, outputs, failures, Details.of_call(len(X), started, seconds, extras))

    def cheap_outputs(self, X: Floats) -> tuple[Floats, dict[int, Failure]]:
        """The outputs of `cheap` as `(columns, designs)`, and the designs on which it fails.

        An output that it does not give is ABSENT.
        """
        outputs, failures = np.full((self._reader.width, len(X)), np.nan), {}
        if not self.problem.vectorized:
            columns = scalar_columns(self.encoding.decode(X))
            for index in range(len(X)):
                try:
                    design = functools.partial(scalar_design, columns, index)
                    outputs[:, index] = self._cheap(design, 1, [])[:, 0]
                except (Exception, SystemExit) as error:
                    failures[index] = self._failure(error)
            return outputs, failures
        try:
            return self._cheap(functools.partial(self._values, X), len(X), []), {}
        except (Exception, SystemExit) as error:
            failure = self._failure(error)
        if len(X) < 2 or failure.error == UNSIZED:
            return outputs, dict.fromkeys(range(len(X)), failure)
        middle = len(X) // 2
        (a, first), (b, second) = map(self.cheap_outputs, np.split(X, [middle]))
        return np.hstack([a, b]), first | {middle + at: each for at, each in second.items()}

    def rows(
        self,
        X: Floats,
        outputs: Floats,
        failures: dict[int, Failure],
        details: Details | None = None,
    ) -> Evaluated:
        """Project `outputs`, `(columns, designs)`, onto rows. This changes `outputs`.

        The outputs of the designs that have `failures` must be NaN.
        """
        space, needed = self.space, outputs[self._needed]
        rows = np.empty((len(X), space.width))
        rows[:, : space.variables] = X
        failed: list[int] = []
        if np.count_nonzero(finite := np.isfinite(needed)) < needed.size:
            failed = np.flatnonzero(~finite.all(axis=0) & ~self._infeasible(outputs)).tolist()
            if unexplained := [index for index in failed if index not in failures]:
                details = details and self._with_outputs(details, outputs, np.array(unexplained))
            for index in unexplained:
                column = np.flatnonzero(~finite[:, index])[0]
                what = "NaN" if np.isnan(outputs[column, index]) else "infinite"
                name = self.encoding.outputs[column]
                failures[index] = Failure(f"the model's output {name!r} is {what}")
            if self.problem.maximize:
                outputs[self._maximised] *= -1
            needed[~finite] = ABSENT
        elif self.problem.maximize:
            outputs[self._maximised] *= -1
        if space.kept:
            outputs[~np.isfinite(outputs)] = np.nan
        space.Y(rows)[:] = outputs.T
        rows[:, VIOLATION] = space.violation(space.C(rows)) if self.problem.constraints else 0
        if failed:
            rows[failed, space.variables :] = np.inf
        return Evaluated(rows, failures, None, details)

    def _with_outputs(self, details: Details, outputs: Floats, failed: Ints) -> Details:
        """Add what the `failed` designs did return to the extras, since their rows are void."""
        named = zip(self.encoding.outputs, outputs[:, failed], strict=True)
        returned = {name: (failed, values) for name, values in named}
        return details._replace(extras=joined_extras([(0, details.extras), (0, returned)]))

    def _one_by_one(self, X: Floats, until_slow: bool, ids: Ints | None) -> Evaluated:
        outputs, failures = np.full((self._reader.width, len(X)), np.nan), {}
        columns, collector, named = (
            scalar_columns(self.encoding.decode(X)),
            Collector(self._named),
            self._named,
        )
        times, slow = [time.time()], False
        returned: Returned = []
        with self._workspace(ids, lambda index: scalar_design(columns, index)) as work:
            for index in range(len(X)):
                work.index = index
                try:
                    design = functools.partial(scalar_design, columns, index)
                    outputs[:, index] = self._outputs(design, 1, returned, work)[:, 0]
                except (Exception, SystemExit) as error:
                    work.end_call()
                    failures[index] = work.located(index, self._failure(error))
                except UnnumberedError:
                    if not index:
                        raise
                    break
                if work.path is not None:
                    work.end_call()
                while returned:
                    skipped = () if index in failures else named
                    collector.add_design(index, returned.pop()[1], skipped)
                times.append(now := time.time())
                if now - times[index] >= SLOW_MODEL:
                    slow = True
                    if until_slow:
                        break
        count, clock = len(times) - 1, np.array(times)
        details = Details(
            clock[:-1], clock[1:] - clock[:-1], collector.extras() | work.extras(), slow
        )
        return self.rows(X[:count], outputs[:, :count], failures, details)

    def _workspace(self, ids: Ints | None, design: Callable[[int], dict[str, Any]]) -> Workspace:
        return Workspace(self.problem, self._folders, ids, design, self._strict)

    def _values(self, X: Floats, which: Mask | slice) -> dict[str, Any]:
        return self.encoding.decode(X[which])

    def _outputs(self, values: Values, count: int, returned: Returned, work: Workspace) -> Floats:
        if self.problem.cheap is None:
            return self._called(values, _ALL, count, None, returned)
        free = self._cheap(values, count, returned)
        work.cheap = returned[-1][1].keys()
        outputs = np.where(free == ABSENT, np.nan, free)
        admitted = ~self._infeasible(outputs) & np.isfinite(free[self._needed]).all(axis=0)
        if count := int(admitted.sum()):
            outputs[:, admitted] = self._called(
                values, admitted, count, free[:, admitted], returned
            )
        return outputs

    def _called(
        self,
        values: Values,
        which: Mask | slice,
        count: int,
        free: Floats | None,
        returned: Returned,
    ) -> Floats:
        """The outputs of the model, and of `derived`, for the `count` designs in `which`."""
        returned.append((which, given := self.problem.model(values(which))))
        if self.problem.derived is None or not hasattr(given, "keys"):
            return self._simulated(given, count, free)
        try:
            more = derived_from(self.problem, values(which), given)
        except (DesignError, OutputError):
            # A model may stop at a broken constraint, before it has what `derived` needs.
            if self._infeasible(outputs := self._reader.read(given, count)[0]).all():
                return outputs if free is None else np.where(free == ABSENT, outputs, free)
            raise
        returned.append((which, more))
        both = {**given, **more}
        if isinstance(given, Results):
            both = Results(both, given.why_lacking, given.missed)
        return self._simulated(both, count, free)

    def _cheap(self, values: Values, count: int, returned: Returned) -> Floats:
        assert self.problem.cheap is not None
        returned.append((_ALL, given := self.problem.cheap(values(_ALL))))
        outputs, lacking = self._reader.read(given, count, "cheap")
        for name, place in self._reader.places:
            if name in lacking:
                outputs[place] = ABSENT
        return outputs

    def _simulated(self, returned: Any, count: int, free: Floats | None) -> Floats:
        """The model's outputs as `(columns, count)`. Those of `cheap`, in `free`, win."""
        outputs, lacking = self._reader.read(returned, count)
        if free is not None:
            outputs = np.where(free == ABSENT, outputs, free)
            places = dict(self._reader.places)
            lacking = [name for name in lacking if (free[places[name]] == ABSENT).any()]
        if lacking:
            # A kept output may be left out, except in the smoke test, where that suggests a wrong
            # name.
            keep = self.problem.keep
            lacking = [n for n in lacking if n not in keep or (self._strict and n not in returned)]
        if not lacking or self._infeasible(outputs).all():
            return outputs
        if isinstance(returned, Results) and lacking[0] not in returned:
            raise returned.why_lacking(lacking[0])
        if lacking[0] in returned:
            raise ValueError(f"the model's output {lacking[0]!r} is None")
        raise OutputError(
            f"the model's output {lacking[0]!r} {MISSING} "
            f"{', '.join(map(repr, returned.keys())) or 'nothing'}): "
            "return it, or correct the name in the Problem"
        )

    def _infeasible(self, outputs: Floats) -> Mask:
        """Whether each design breaks a constraint that has a finite value."""
        C = outputs[self.space.objectives : self._needed.stop].T
        with np.errstate(over="ignore"):
            return np.asarray(self.space.excess(np.where(np.isfinite(C), C, ABSENT)).any(axis=1))

    def _failure(self, error: BaseException) -> Failure:
        if isinstance(error, OutputError if self._strict else LengthError):
            raise error
        if isinstance(error, UnsizedError):
            self.lengths = error.lengths | self.lengths
            return Failure(UNSIZED)
        if not isinstance(error, DesignError):
            frames = error.__traceback__
            while frames is not None and frames.tb_frame.f_code.co_filename in _OWN_FILES:
                frames = frames.tb_next
            if frames is None and isinstance(error, ValueError):
                return Failure(str(error))
            error = DesignError.of("", error, frames)
        # Many designs fail with the same traceback, and then share one copy of it.
        details = sys.intern(storable(error.details[-LONGEST_MESSAGE:]))
        return Failure(storable(error.error[:200]), details)

    def _cheap_rows(self, X: Floats) -> Floats:
        """The function `Space.cheap`.

        Where `cheap` fails, all outputs are absent. The design's evaluation will then report the
        cause.
        """
        space, outputs = self.space, self.cheap_outputs(X)[0]
        outputs[self._maximised] *= -1
        outputs[~(np.abs(outputs) < ABSENT)] = ABSENT
        outputs[self._needed.stop :][outputs[self._needed.stop :] == ABSENT] = np.nan
        rows = np.column_stack([X, outputs.T, np.zeros(len(X))])
        rows[:, VIOLATION] = space.excess(space.C(rows)).sum(axis=1)
        return rows
