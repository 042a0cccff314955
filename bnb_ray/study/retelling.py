"""Telling a search of evaluations that it did not ask for, because an earlier search did."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.execution.pending import Pending, transcript_state
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.evaluation.batches import UNSIZED, Evaluated
from bnb_ray.search.algorithms.proof import REPEAT
from bnb_ray.search.solves.base import SAMPLE, SMOKE_TEST, START, Designs, outcome_of
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import designs_of
from bnb_ray.storage.log.records import PENDING, TOLD, ids_in, where, with_ids
from bnb_ray.study.driver import Driver
from bnb_ray.study.references import Tail


def retell(driver: Driver, done: list[tuple[str, Evaluated]], anew: bool) -> None:
    """Tell the search these batches, each under its label. `anew` says that it has just begun."""
    space, told = driver.space, []
    for label, batch in (each for each in done if len(each[1].rows)):
        # The published algorithms can begin from rows that they did not ask for only as start
        # designs.
        if anew and label != SMOKE_TEST and driver.settings.algorithm != "bnb":
            label = START
        X = space.X(batch.rows).copy()
        solve = Designs(allowance=len(X), label=SAMPLE if label == REPEAT else label, X=X)
        told.append((driver.admit(driver.algorithm.enter(solve)), batch))
        if driver.facts.enumerated and not solve.coarse:
            driver.facts.keys.add(keys_of(X))
    driver.algorithm.opening.forget_asked()
    for pending, batch in told:
        outcome = outcome_of(pending.solve, space, batch)
        if UNSIZED in outcome.failure_counts:
            # It stays in the window, where the driver will see that rows need more columns.
            pending.finish(outcome)
        else:
            driver.apply(pending, outcome, driver.seconds)


def adopt(driver: Driver, tail: Tail, log: Log, anew: bool) -> None:
    """Give the search the `tail` of the log, and the handed-out designs that it lacks."""
    table = log.table()
    driver.asked = max(driver.asked, int(table["_solve"].to_numpy().max(initial=-1)) + 1)
    handed = [pending.handed for pending in driver.window]
    waiting = where(table, "_status", PENDING) & ~where(table, "_source", TOLD)
    waiting &= ~np.isin(ids_in(table), np.concatenate([[0], *handed]))
    if anew and waiting.any():
        records = table.filter(waiting)
        X = designs_of(log.evaluator.encoding, records)
        for design, number in zip(X, ids_in(records), strict=True):
            solve = Designs(allowance=1, label=SAMPLE, X=design[None], divisible=True)
            driver.admit(driver.algorithm.enter(solve)).handed = np.array([number])
        driver.algorithm.opening.forget_asked()
    batches = [batch for _, batch in tail.values()]
    firsts = np.array([batch.numbers[0] for batch in batches], dtype=np.int64)
    labels = [label or SAMPLE for label in with_ids(table, firsts)["_source"].to_pylist()]
    if batches:
        retell(driver, list(zip(labels, batches, strict=True)), anew)
    if anew and driver.facts.campaign:
        driver.algorithm.change_streams()


def ask_again(driver: Driver, X: Floats) -> None:
    """Have `bnb` evaluate those of these designs that are new to it, as far as its budget goes."""
    facts = driver.facts
    X = X[~facts.keys.holds(keys_of(X))][: max(facts.left, 0)]
    if len(X) and driver.settings.algorithm == "bnb":
        solve = Designs(allowance=len(X), label=SAMPLE, X=X, divisible=True)
        driver.admit(driver.algorithm.enter(solve))


def carry_over(driver: Driver, pending: Pending, log: Log) -> None:
    """Put an earlier search's unfinished solve into the window, with the log's rows for it."""
    facts, solve = pending.dump(), pending.solve
    facts |= transcript_state(log.batch(facts["ids"]))
    portable = isinstance(solve, Designs) and solve.divisible
    carried = Pending.loaded(facts, solve if portable else None, driver.space)
    driver.algorithm.enter(carried.solve)
    driver.window.append(carried)
