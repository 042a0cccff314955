"""A driver's state as the tables of a result, and its status in words."""

import json
import signal
from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.evaluation import Evaluated, joined
from bnb_ray.problem.space import feasible
from bnb_ray.runtime.driver import Driver
from bnb_ray.search import proof
from bnb_ray.search.archive import Archive
from bnb_ray.search.solves.base import best_of
from bnb_ray.storage.identity import run_table
from bnb_ray.storage.tables import design_table, failure_table, node_table, recorded_table

_UNFINISHED = ("running", "time_limit", "interrupted")
_MESSAGES = {
    "budget": "The budget of evaluations is spent; a larger one continues the run.",
    "converged": "Stopped because nothing was left to try. The front is not proven.",
    "enumerated": "Every design was evaluated, so the front is proven.",
    "max_nodes": "The tree reached max_nodes.",
    "time_limit": "Stopped at the time limit; the same command with the same out resumes it.",
    "interrupted": "Stopped by {signal}; the same command with the same out resumes it.",
    "running": "The run was still going when this was written.",
}


def result_tables(
    driver: Driver,
    encoding: Encoding,
    identity: Mapping[str, Any],
    status: str,
    signalled: int | None,
) -> dict[str, Any]:
    """The run as it stands, with what its unfinished solves have found so far."""
    space, facts, history, pace = driver.space, driver.facts, driver.history, driver.pace
    unapplied = driver.unapplied()
    extra = np.concatenate([driver.algorithm.provisional(), *(batch.rows for batch in unapplied)])
    front, typical = facts.archive.snapshot()
    if len(feasible(extra)):
        whole = Archive(space, facts.archive_limit)
        whole.restore(front, typical)
        whole.merge(extra)
        front = whole.snapshot()[0]
    misses = space.no_rows() if len(front) else best_of(space, extra)
    evaluations = facts.counts.evaluations + sum(len(batch.rows) for batch in unapplied)

    finished = status not in _UNFINISHED
    message = _MESSAGES[status].format(signal=signal.Signals(signalled or signal.SIGINT).name)
    if status == "enumerated" and (doubts := proof.doubts(facts)):
        message = f"Every design was tried, but the front is not proven: {'; '.join(doubts)}."
    if not len(front):
        message = f"{_blocked(encoding, misses)} {message}"
    run = {
        **identity,
        "status": "infeasible" if finished and not len(front) else status,
        "message": message,
        "finished": finished,
        "signal": signalled,
        "evaluations": evaluations,
        "failures": facts.counts.failures,
        "front_size": len(front),
        "nodes": len(facts.nodes),
        "solves": facts.counts.solves,
        "failure_counts": json.dumps(facts.counts.failure_counts),
        "seconds": driver.seconds,
        "model_seconds": pace.model_seconds,
        "busy": pace.busy,
        "hosts": json.dumps(pace.hosts),
    }
    F = space.F(front)
    last = history.entry(
        facts, run["seconds"], pace, evaluations, len(F), F.min(axis=0, initial=np.inf)
    )
    return {
        "front": design_table(encoding, front),
        "evaluated": recorded_table(encoding, _evaluated(driver, unapplied, front, evaluations)),
        "least_violating": design_table(encoding, misses, violations=True),
        "failures": failure_table(encoding, facts.counts.failed_designs()),
        "nodes": node_table(encoding, facts.nodes),
        "history": history.history_table(encoding, last),
        "snapshots": history.snapshot_table(encoding, evaluations, F),
        "run": run_table(run),
    }


def _evaluated(driver: Driver, unapplied: list[Evaluated], front: Floats, count: int) -> Evaluated:
    """The store and the `unapplied` rows. If they are not all `count`, the front as well."""
    store, space = driver.facts.store, driver.space
    kept = joined([store.evaluated(), *(batch.every(store.stride) for batch in unapplied)])
    if len(kept.rows) == count:
        return kept
    rest = front[~np.isin(keys_of(space.X(front)), keys_of(space.X(kept.rows)))]
    return joined([kept, Evaluated(rest, {})])


def _blocked(encoding: Encoding, misses: Floats) -> str:
    """Which constraints the nearest miss breaks, worst first."""
    if not len(misses):
        return "No feasible design was found."
    space = encoding.space
    values = space.C(misses[0])
    excess, names = space.excess(values), list(encoding.problem.constraints)
    broken = []
    for index in np.argsort(-excess, kind="stable")[: min(np.count_nonzero(excess), 5)]:
        lower, upper = space.constraint_lower[index], space.constraint_upper[index]
        below = values[index] < lower
        relation = "=" if lower == upper else ">=" if below else "<="
        bound = lower if below else upper
        broken.append(f"{names[index]} {relation} {bound:g} (it has {values[index]:.6g})")
    return f"No feasible design was found. The nearest breaks {', '.join(broken)}."
