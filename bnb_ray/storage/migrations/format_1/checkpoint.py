"""The checkpoint. Format 1 stored the attributes of the search's objects, by their names then.

The strategies of `bnb` start afresh from the facts, so their states are not carried over.
"""

from pathlib import Path

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import Space, evaluated
from bnb_ray.problem.evaluation.batches import Evaluated, Failure
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.facts.archive import Archive, default_limit
from bnb_ray.search.facts.store import Store
from bnb_ray.search.state import State
from bnb_ray.storage.log.projection import projected
from bnb_ray.storage.log.records import records_from
from bnb_ray.storage.recorder import RECORDS, read_records


def migrated(checkpoint: State, evaluator: Evaluator, folder: Path) -> State:
    """The checkpoint of the run in `folder`, in format 2."""
    driver = checkpoint["driver"]
    search, tally, window = driver["algorithm"], driver["tally"], driver["window"]
    solves = [_solve(job["solve"]) for job in window]
    limit = checkpoint["run"]["archive_limit"] or default_limit(evaluator.space.objectives)
    archive, sizes = (
        _archive(evaluator.space, driver, limit),
        [checkpoint["run"], *tally["history"]],
    )
    start = search["opening"]
    facts = {
        "archive": archive,
        "store": _store(evaluator, checkpoint, archive["rows"], folder).dump(),
        "nodes": {"records": search["nodes"]["records"]},
        "counts": {key: tally[key] for key in tally.keys() - {"history", "snapshots"}},
        "keys": search.get("seen", {"keys": np.empty(0, dtype=np.uint64)}),
        "enumerated": search.get("sweep", {"position": 0})["position"],
        # Format 1 did not note this. But thinning always leaves the archive more than half full.
        "thinned": 2 * max(entry["front_size"] for entry in sizes) > limit,
        "reproduced": None,
        "misses": search["misses"],
        "start": dict(zip(("rows", "designs"), start, strict=False)),
        "pending": [
            {
                "label": job["solve"]["part"],
                "designs": job["solve"].get("X"),
                "positions": job["positions"],
                "rows": job["rows"],
                "failures": [],
            }
            for job in window
        ],
        "history": {"entries": tally["history"], "snapshots": tally["snapshots"]},
        "seconds": driver["seconds"],
        "busy_seconds": 0.0,
        "worker_seconds": 0.0,
    }
    if checkpoint["run"]["algorithm"] == "bnb":
        state: State = {"scheduler": {"version": 0}, "strategies": {}}
    else:
        state = {key: search[key] for key in ("efforts", "cursor", "made", "unfinished")}
        state["waiting"] = [_solve(solve) for solve in search["waiting"]]
    kept = {key: checkpoint[key] for key in ("run", "recorded")}
    return {**kept, "facts": facts, "state": {"algorithm": state, "solves": solves}}


def _solve(stored: State) -> State:
    fields = {"strategy": "", **stored}
    fields["label"] = fields.pop("part")
    return {"kind": fields.pop("$kind"), "fields": fields}


def _archive(space: Space, driver: State, limit: int) -> State:
    """The archive, with the ends of the front, which were kept beside it."""
    archive = Archive(space, limit)
    archive.restore(*driver["archive"])
    archive.merge(driver["algorithm"].get("ends", space.no_rows()))
    return dict(zip(("rows", "typical"), archive.snapshot(), strict=True))


def _store(evaluator: Evaluator, checkpoint: State, front: Floats, folder: Path) -> Store:
    """The store, made from the run's recorded evaluations or else from the checkpoint's rows."""
    space, driver, store = evaluator.space, checkpoint["driver"], Store(evaluator.space)
    for table in read_records(folder / RECORDS, checkpoint["recorded"]):
        store.add(projected(evaluator, records_from(table, np.zeros(len(table), dtype=np.int64))))
    if len(store.rows):
        return store
    search, failed = driver["algorithm"], driver["tally"]["failed"]
    held = [driver["witnesses"], *search["opening"][:1], *search.get("unfinished", {}).values()]
    if "pool" in search:
        pool, root = search["pool"], search["root"]
        held += [root["sample"], root["population"], search["parts"]["whole"]["population"]]
        held += [pool["_records"]["row"], *pool["_offered"], search["recall"]["rows"]]
    rows = evaluated(np.concatenate([*held, search["misses"], front]))
    store.add(Evaluated(rows[np.sort(np.unique(keys_of(space.X(rows)), return_index=True)[1])], {}))
    for design, error, _ in failed:
        store.add(Evaluated(space.void(design[None]), {0: Failure(error)}))
    return store
