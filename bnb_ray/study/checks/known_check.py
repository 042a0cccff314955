"""The check of known rows: a few designs of each origin are evaluated before the search begins.

An *origin* is one run or table that was given as known. No constant or digest can tell that a mesh
or a data file has changed since, so the model itself must be asked. Like the check on resuming,
this does not count against the budget, unless it refutes the rows. Its evaluations are then the
first ones of the new model.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.digits import rounding_error
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.problem.encoding.space import ABSENT, is_feasible, is_void
from bnb_ray.problem.evaluation.batches import Evaluated, joined
from bnb_ray.search.admission import admitted, admitted_sample
from bnb_ray.search.algorithms.opening import differing
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import outputs_of, projected
from bnb_ray.storage.log.records import (
    CHECK,
    CORRECTED,
    FAILED,
    OK,
    field,
    free_results,
    ids_in,
    where,
    with_ids,
)
from bnb_ray.study.checks.comparison import (
    DESIGNS,
    ROUNDS,
    compared,
    described,
    unnamed_differences,
    varied,
)
from bnb_ray.study.driver import model_error
from bnb_ray.study.known import verdicts
from bnb_ray.study.known.selection import best_first, checkable

# Up to so many designs of one origin are checked, if that covers more options of its choices.
_MOST_DESIGNS = 8
# To bound the effect of rounding a design, an output is assumed to change by at most this many
# times its range over the range of one variable.
_STEEPEST = 10.0


class KnownCheck:
    """Checks the known rows in the `log`, and amends their records with what it finds.

    `evaluate` calls the model on designs, logs them as checks, and returns their batch.

    Attributes:
        first_evaluations: The ids of the checks that refuted known rows, and so count as
            evaluations.
    """

    def __init__(self, log: Log, evaluate: Callable[[Floats], Evaluated]) -> None:
        self._log, self._evaluate, self._space = log, evaluate, log.evaluator.space
        self.first_evaluations: Ints = np.empty(0, dtype=np.int64)
        table = log.table()
        # The checks of each design so far, by its key. An earlier job may have made some before it
        # stopped.
        self._done: dict[int, list[Evaluated]] = defaultdict(list)
        earlier = table.filter(where(table, "_source", CHECK) & where(table, "_status", OK))
        self._remember(projected(log.evaluator, earlier))
        records = table.filter(checkable(table))
        self._origins = {
            origin: records.filter(where(records, "_origin", origin))
            for origin in field(records, "_origin").unique().to_pylist()
        }

    def run(self) -> None:
        """Do the check.

        Raises ModelError if the model fails on all the designs, and on others too.
        """
        chosen = {origin: self._chosen(records) for origin, records in self._origins.items()}
        chosen = {origin: old for origin, old in chosen.items() if len(old.rows)}
        if not chosen:
            return
        first = self._round(joined(list(chosen.values())).rows, 0)
        if is_void(first.rows).all():
            self._refuse_a_broken_model(first)
        # Nothing is amended until all rounds are in, since the run may be stopped in any of them.
        reasons = {origin: self._change(origin, old) for origin, old in chosen.items()}
        repaired = {origin: self._repaired(origin) for origin in chosen if reasons[origin] is None}
        for origin, old in chosen.items():
            if (now := repaired.get(origin)) is not None:
                self._refute(
                    ids_in(self._failures(origin)),
                    "the model now works on a design on which it had failed",
                )
                self.first_evaluations = np.union1d(self.first_evaluations, now.numbers)
            self._conclude(origin, old, reasons[origin])

    def refute_all(self, why: str) -> None:
        for origin in self._origins:
            self._refute(self._members(origin), why)

    def _chosen(self, records: Any) -> Evaluated:
        """The designs to check: the front's ends, the latest, and some for other options."""
        space, evaluator = self._space, self._log.evaluator
        batch = projected(evaluator, records)
        outputs = outputs_of(evaluator.encoding, records)
        ends, front = (best_first(evaluator.encoding, outputs, 1, most) for most in (2, 100))
        good = np.flatnonzero(is_feasible(batch.rows))
        others = good if len(good) >= DESIGNS else np.arange(len(batch.rows))
        order = np.concatenate([ends, good[-1:], front, others[-1_000:]])
        order = order[first_of_equals(keys_of(space.X(batch.rows[order])))]
        # Where `cheap` rules a design out, the model is not called.
        candidates = batch.chosen(order[admitted(space, space.X(batch.rows[order]))])
        return varied(space, candidates.between(0, DESIGNS - 1), candidates, _MOST_DESIGNS)

    def _change(self, origin: str, old: Evaluated) -> str | None:
        """How the model now differs from these `old` rows, in words, or None if it does not."""
        space, first = self._space, self._round(old.rows, 0)
        if is_void(first.rows).all():
            return f"the model now fails on their designs: {first.failures[0].error}"
        before, seen = _comparable(self._log, old.rows), self._seen(origin)
        slack, none = self._slack(origin, old), np.zeros(len(before), dtype=bool)

        def comparison(*rounds: Evaluated) -> tuple[Mask, Mask]:
            now = [np.where(each.rows == ABSENT, np.nan, each.rows) for each in rounds]
            return compared(space, before, none, now, seen, slack)

        differs, changed = comparison(first)
        if differs.any():
            # One repeat shows which outputs are noisy. Only those need all the rounds.
            one = differs.sum(axis=1).argmax(keepdims=True)
            pair = first.rows[one], self._round(old.rows[one], 1).rows
            noisy = differing(*(np.nan_to_num(space.Y(rows)) for rows in pair))[0]
            changed &= ~noisy
            if space.noisy or noisy[: len(noisy) - space.kept].any():
                changed = comparison(*(self._round(old.rows, k) for k in range(ROUNDS)))[1]
        if not changed.any():
            return None
        change = described(self._log.evaluator.encoding, old.rows, first.rows, changed)
        return f"the model has changed: {change}"

    def _repaired(self, origin: str) -> Evaluated | None:
        """Evaluate the last design that had failed, and return the result if it now works."""
        if not len(failures := self._failures(origin)):
            return None
        now = self._round(projected(self._log.evaluator, failures[-1:]).rows, 0)
        return None if now.failures else now

    def _failures(self, origin: str) -> Any:
        """The origin's records on which a model failed, and not those that a person told."""
        table = self._log.table()
        failed = (
            free_results(table) & where(table, "_status", FAILED) & ~where(table, "_host", None)
        )
        return table.filter(failed & where(table, "_origin", origin))

    def _conclude(self, origin: str, old: Evaluated, why: str | None) -> None:
        log, now = self._log, self._round(old.rows, 0)
        if why is not None:
            self._refute(self._members(origin), why)
            self.first_evaluations = np.union1d(self.first_evaluations, now.numbers)
            return
        for index, failure in now.failures.items():
            self._refute(old.numbers[[index]], f"the model now fails on it: {failure.error}")
        table, encoding = log.table(), log.evaluator.encoding
        pairs = (
            with_ids(table, np.array(ids)) for ids in zip(old.numbers, now.numbers, strict=True)
        )
        exact = not differing(*(np.nan_to_num(self._space.Y(b.rows)) for b in (old, now))).any()
        # Rows that agree in all outputs are as good as this run's own. They lose their origin, and
        # later checks treat them as the run's.
        if exact and not any(unnamed_differences(encoding, each[:1], each[1:]) for each in pairs):
            members = with_ids(table, self._members(origin))
            log.amend(ids_in(members)[where(members, "_constants", None)], _origin=None)

    def _members(self, origin: str) -> Ints:
        table = self._log.table()
        members = where(table, "_origin", origin) & ~where(table, "_measured", True)
        members &= ~where(table, "_status", CORRECTED)
        return np.asarray(ids_in(table)[members & ~where(table, "_unused", verdicts.REFUTED)])

    def _refute(self, ids: Ints, why: str) -> None:
        records = with_ids(self._log.table(), ids)
        again = where(records, "_again", True) | where(records, "_unused", None)
        self._log.amend(ids, _unused=verdicts.REFUTED, _why=why, _again=again)

    def _refuse_a_broken_model(self, failed: Evaluated) -> None:
        """Raise ModelError if the model fails on random designs too.

        That is an outage. Taking it for a changed model would discard all known rows.
        """
        space = self._space
        others = self._evaluate(admitted_sample(space, np.random.default_rng(0), DESIGNS))
        if is_void(others.rows).all():
            which = (
                f"{len(failed.rows)} known designs that had worked, and on {DESIGNS} random ones"
            )
            raise model_error(which, [*failed.failures.values(), *others.failures.values()])

    def _round(self, rows: Floats, number: int) -> Evaluated:
        """The check with this `number`, from 0, of each row's design.

        It is made if it is lacking.
        """
        X = self._space.X(rows)
        keys = keys_of(X)
        lacking = np.array([len(self._done[key]) <= number for key in keys.tolist()], dtype=bool)
        if (lacking := lacking & first_of_equals(keys)).any():
            self._remember(self._evaluate(X[lacking]))
        return joined([self._done[key][number] for key in keys.tolist()])

    def _remember(self, batch: Evaluated) -> None:
        batch = batch._replace(details=None)
        for index, key in enumerate(keys_of(self._space.X(batch.rows)).tolist()):
            self._done[key].append(batch.between(index, index + 1))

    def _seen(self, origin: str) -> Floats:
        return projected(self._log.evaluator, self._origins[origin]).rows

    def _slack(self, origin: str, old: Evaluated) -> Floats:
        """By how much each output of the `old` rows may be off, because their table was rounded."""
        space, encoding, records = self._space, self._log.evaluator.encoding, self._origins[origin]
        outputs, seen = outputs_of(encoding, records), self._seen(origin)
        if not np.isin(old.numbers, ids_in(records)[where(records, "_host", None)]).any():
            return np.zeros((len(old.rows), len(outputs)))
        designs, shifts = encoding.design_columns(space.X(seen)), np.zeros(len(seen))
        for j, (name, axis) in enumerate(encoding.axes.items()):
            if j in space.reals:
                span = np.abs(designs[name]) if axis.log else axis.most - axis.least
                shifts += rounding_error(designs[name]) / span
        ranges = np.nan_to_num(np.fmax.reduce(outputs, axis=1) - np.fmin.reduce(outputs, axis=1))
        slack = np.column_stack([rounding_error(values) for values in outputs])
        slack += _STEEPEST * shifts[:, None] * ranges
        return np.asarray(slack[np.searchsorted(ids_in(records), old.numbers)])


def _comparable(log: Log, rows: Floats) -> Floats:
    """The `rows`, with NaN for each output that a model need not give again.

    A model may skip the simulation of an infeasible design, so only its broken limits are compared.
    """
    space, rows = log.evaluator.space, rows.copy()
    broken, bad = space.excess(space.C(rows)) > 0, ~is_feasible(rows)
    values = np.where(broken, space.C(rows), np.nan)
    space.Y(rows)[bad] = np.nan
    space.C(rows)[bad] = values[bad]
    return rows
