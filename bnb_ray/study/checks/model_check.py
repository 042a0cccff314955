"""The check on resuming: stored designs are evaluated again, to see that the model is unchanged.

No digest can tell whether a model's data has changed. The check does not count against the budget.

A run may be given only short *slices* of time, such as a series of brief jobs. The check's
evaluations are in the log, so the next slice can go on with it, and need not repeat it.
"""

import math
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Keys, Mask
from bnb_ray.errors import InputError
from bnb_ray.execution.pending import Pending
from bnb_ray.numerics.keys import first_of_equals, keys_of
from bnb_ray.problem.encoding.space import Space, is_void
from bnb_ray.problem.evaluation.batches import SLOW_MODEL, Evaluated, Failure, joined
from bnb_ray.search.solves.base import SMOKE_TEST, Designs
from bnb_ray.storage.log.log import matching_ids
from bnb_ray.storage.log.projection import designs_of, off_grid
from bnb_ray.storage.log.records import CHECK, OK, ids_in, where, with_ids
from bnb_ray.study.checks.comparison import (
    DESIGNS,
    ROUNDS,
    Comparison,
    change_in_words,
    compared,
    described,
    unnamed_differences,
    varied,
)
from bnb_ray.study.core import Study
from bnb_ray.study.refusal import refusal

# Before a finished run is returned, a model that takes under `_QUICK` seconds for a design is
# checked on up to `_MOST_DESIGNS` designs, to try each option of its choices.
_QUICK, _MOST_DESIGNS = 0.1, 32
# In a short slice of time, the check takes about this share of the evaluations, but at least one.
_SHARE = 0.25


def check_of(space: Space, X: Floats, strict: bool) -> Pending:
    """A solve that evaluates these designs as they are, outside the search."""
    pending = Pending(Designs(allowance=len(X), label=SMOKE_TEST, X=X.copy()), space)
    pending.strict = strict
    return pending


class ModelChangedError(InputError):
    """The model gives other values than the folder holds."""


class ModelCheck:
    """One check of a study's model, in up to three rounds.

    If `unchecked` is not 0, the records from that id up were made before an earlier check could
    end. The latest of them is checked too. With `carry_on`, checks from the last slices of time
    count.

    Attributes:
        postponed: Whether earlier slices have just checked all its designs. The run then makes a
            new evaluation first, and so makes progress even if a slice has time for only one.
        size: The number of designs in its first round.
        pending: The round under way, or None if there is nothing to check for now.
        failures: The failures of that round, if every design has failed in it.
        at_fault: Whether failures must be blamed on the model and not on an outage, because its
            code was edited or because the run is finished and has nothing to wait for.
        stale: Whether the unchecked records turned out to be those of another model.
        remarks: Differences that are no reason to refuse the model.
    """

    def __init__(self, study: Study, workers: int, unchecked: int, carry_on: bool) -> None:
        assert study.stored is not None
        self._study, self._space, self._unchecked = study, study.driver.space, unchecked
        self.seconds = study.stored["model_seconds"] / max(study.stored["evaluations"], 1)
        self.failures: list[Failure] = []
        self.remarks: list[str] = []
        self.stale = False
        self.at_fault = study.finished or study.stored["model_hash"] != study.identity["model_hash"]
        driver, self._table = study.driver, study.log.table()
        self._seen = joined([driver.facts.store.evaluated(), *driver.unapplied()])
        self._count = self._affordable(workers)
        self._old = self._chosen()
        self._rounds: list[Evaluated] = []
        self._earlier: list[Floats] = []
        self._narrowed = False
        self.postponed = carry_on and len(self._old.rows) > 0 and self._carry_on()
        self.size = len(self._old.rows)
        self.pending = self._round() if self.size else None

    def judge(self) -> bool:
        """Judge the outcome of `pending`, and return False if a further round has replaced it.

        Raises InputError if the model has changed.
        """
        assert self.pending is not None and self.pending.outcome is not None
        outcome, old = self.pending.outcome, self._old
        rows, ids = outcome.report["rows"], matching_ids(outcome.report["rows"], [outcome.sample])
        if is_void(rows).all() and not self._rounds:
            self.failures = [failure for _, failure in outcome.failed]
            return True
        self._rounds.append(Evaluated(rows, {}, ids))
        rounds = [each.rows for each in self._rounds]
        differs, changed = self._compared(old, rounds)
        if differs.any() and self._earlier:
            differs, changed = self._compared(old, rounds := [*rounds, *self._earlier])
        needed = differs[:, : differs.shape[1] - self._space.kept].any()
        unnamed = self._unnamed()
        if len(rounds) < ROUNDS and (needed or self._repeats_one(differs, unnamed)):
            self.pending = self._round()
            return False
        if len(rounds) < ROUNDS:
            changed[:] = False
        return self._conclude(differs, changed, unnamed)

    def _repeats_one(self, differs: Mask, unnamed: dict[int, Any]) -> bool:
        """Narrow the check to one design, if only outputs that the search does not use differ.

        Repeating that design shows whether those are just noisy. Returns whether it is to be
        repeated.
        """
        counts = (
            differs.sum(axis=1)
            if differs.any()
            else [len(unnamed.get(k, ())) for k in range(len(differs))]
        )
        # An unnamed output is never a reason to refuse the model, so one repeat is enough for it.
        if not any(counts) or self._count < DESIGNS or (self._narrowed and not differs.any()):
            return False
        one, self._narrowed, self._earlier = np.array([np.argmax(counts)]), True, []
        self._old, self._rounds = self._old.chosen(one), [each.chosen(one) for each in self._rounds]
        return True

    def _conclude(self, differs: Mask, changed: Mask, unnamed: dict[int, Any]) -> bool:
        study, old, now = self._study, self._old, self._rounds[0].rows
        checked = (old.numbers < self._unchecked) | (self._unchecked == 0)
        if (trusted := changed & checked[:, None]).any():
            change = f"the model changed: {described(study.encoding, old.rows, now, trusted)}"
            raise ModelChangedError(refusal(study.settings, [change], campaign=False))
        self.stale = bool(changed.any())
        changes = [
            change_in_words(name, *pair) for each in unnamed.values() for name, pair in each.items()
        ]
        if differs.any():
            changes.insert(0, described(study.encoding, old.rows, now, differs))
        if self.stale:
            self.remarks.append(
                f"The evaluations since the last check were of another model ({changes[0]}), "
                "so they no longer count."
            )
        elif changes:
            self.remarks.append(
                f"An output differs from before the run was resumed: {changes[0]}. Unless it is a "
                "time, a host or the like, the model has changed and its column now mixes both."
            )
        return True

    def _compared(self, old: Evaluated, rounds: list[Floats]) -> Comparison:
        hosted = ~where(self._table, "_host", None)
        told = ~np.isin(old.numbers, ids_in(self._table)[hosted])
        return compared(self._space, old.rows, told, rounds, self._seen.rows)

    def _unnamed(self) -> dict[int, dict[str, tuple[Any, Any]]]:
        """For each design, the unnamed outputs that have changed but are not noisy."""
        table, encoding, found = self._study.log.table(), self._study.encoding, {}
        for design, number in enumerate(self._old.numbers.tolist()):
            ids = [number, *(each.numbers[design] for each in self._rounds)]
            if len(records := with_ids(table, np.array(ids))) < len(ids):
                continue
            differences = unnamed_differences(encoding, records[:1], records[1:2])
            for later in range(2, len(records)):
                noisy = unnamed_differences(encoding, records[1:2], records[later : later + 1])
                differences = {
                    name: each for name, each in differences.items() if name not in noisy
                }
            if differences:
                found[design] = differences
        return found

    def _round(self) -> Pending:
        return check_of(self._space, self._space.X(self._old.rows), strict=self.at_fault)

    def _affordable(self, workers: int) -> int:
        """How many designs to check, by what the time limit allows and the last slice achieved."""
        study, table = self._study, self._table
        if study.finished:
            return DESIGNS
        room = (study.settings.time_limit or math.inf) * workers / max(self.seconds, 1e-9)
        checks = ids_in(table)[where(table, "_source", CHECK)]
        assert study.stored is not None
        if len(checks) and not study.stored["finished"] and self.seconds >= SLOW_MODEL:
            since = where(table, "_counted", True) & (ids_in(table) > checks.max())
            room = min(room, since.sum() / (1 - _SHARE))
        return int(min(max(_SHARE * room, 1), DESIGNS))

    def _chosen(self) -> Evaluated:
        """The designs to check: the front's ends, the first ones, and the latest unchecked."""
        space, facts, seen = self._space, self._study.driver.facts, self._seen
        worked = seen.chosen(np.flatnonzero(~is_void(seen.rows)))._replace(details=None)
        late = (worked.numbers >= self._unchecked) & (self._unchecked > 0)
        latest = worked.chosen(np.argsort(worked.numbers)[-1:] if late.any() else np.arange(0))
        ends, unchecked = facts.archive.spread(2), keys_of(space.X(worked.rows[late]))
        worked = self._with_first_checks(worked.chosen(np.flatnonzero(~late)), unchecked)
        # A design that was built off its grid cannot be checked, since the search has only the
        # nearest one on the grid.
        encoding, table = self._study.encoding, self._table
        built = table.filter(off_grid(encoding, table) & where(table, "_counted", True))
        built = keys_of(designs_of(encoding, built))
        worked = worked.chosen(np.flatnonzero(~np.isin(keys_of(space.X(worked.rows)), built)))
        ends = ends[~np.isin(keys_of(space.X(ends)), built)]
        # Known rows may be measurements, which the model need not match. A noisy model's front
        # holds means, so a single record of the same design is used instead.
        ends = ends[~facts.is_known(space.X(ends)) & ~np.isin(keys_of(space.X(ends)), unchecked)]
        keys = keys_of(space.X(worked.rows))
        first = []
        for row, key in zip(ends, keys_of(space.X(ends)), strict=True):
            if len(places := np.flatnonzero(keys == key)):
                first.append(worked.chosen(places[:1]))
            elif not space.noisy:
                first.append(Evaluated(row[None], {}))
        most = _MOST_DESIGNS if self._study.finished and self.seconds < _QUICK else DESIGNS
        chosen = varied(space, joined([worked.chosen(np.arange(0)), *first]), worked, most)
        if self._count < min(len(chosen.rows), DESIGNS):
            # Successive slices check different designs.
            turn = facts.counts.evaluations + np.arange(self._count)
            chosen = chosen.chosen(turn % len(chosen.rows))
        return joined([chosen, latest])

    def _with_first_checks(self, worked: Evaluated, unchecked: Keys) -> Evaluated:
        """If the run has too few evaluations of its own, add the checks of its known designs."""
        table, space = self._table, self._space
        if len(worked.rows) >= DESIGNS:
            return worked
        ids = ids_in(table)[where(table, "_source", CHECK) & where(table, "_status", OK)]
        checks = self._study.log.batch(ids)._replace(details=None)
        keys = keys_of(space.X(checks.rows))
        own = np.concatenate([keys_of(space.X(worked.rows)), unchecked])
        return joined(
            [worked, checks.chosen(np.flatnonzero(first_of_equals(keys) & ~np.isin(keys, own)))]
        )

    def _carry_on(self) -> bool:
        """Use the checks that earlier slices of time have made since the last new evaluation.

        A design that they found unchanged is not evaluated again. Returns whether no design is
        left.
        """
        assert self._study.stored is not None
        table, space = self._table, self._space
        last = ids_in(table)[where(table, "_counted", True)].max(initial=0)
        recent = (
            where(table, "_source", CHECK) & where(table, "_status", OK) & (ids_in(table) > last)
        )
        if self._study.stored["finished"] or not recent.any():
            return False
        rows = self._study.log.batch(ids_in(table)[recent][::-1]).rows
        keys, doubtful = keys_of(space.X(rows)), {}
        for design, key in enumerate(keys_of(space.X(self._old.rows))):
            rounds = list(rows[keys == key][:ROUNDS, None])
            if (
                not rounds
                or self._compared(self._old.between(design, design + 1), rounds).differs.any()
            ):
                doubtful[design] = rounds[: ROUNDS - 1]
        # A design that seemed to have changed is settled first, since a slice may fit only one.
        for design, rounds in doubtful.items():
            if rounds and self._count < DESIGNS:
                doubtful, self._earlier = {design: rounds}, rounds
                break
        self._old = self._old.chosen(np.array(list(doubtful), dtype=np.int64))
        return not doubtful
