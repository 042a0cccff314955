"""The checkpoint. Format 1 stored the attributes of the search's objects, by their names then.

Each strategy's state is carried over as its version 1, which a later strategy is free to drop.
"""

from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.evaluation import Evaluated, Failure
from bnb_ray.problem.space import Space, evaluated
from bnb_ray.search.archive import Archive, default_limit
from bnb_ray.search.state import State
from bnb_ray.search.store import Store
from bnb_ray.storage.records import RECORDS, read_records
from bnb_ray.storage.tables import recorded_rows

# By part of format 1: its strategy, or its operator within continuation.
_STRATEGIES = {
    "root": "root",
    "sweep": "enumeration",
    "neighbours": "local_search",
    "whole": "nsga2",
    "tree": "branch_and_bound",
    "bridge": "line_recombination",
    "climbing": "chebyshev_evolution",
}
_OPERATORS = {
    "leaves": "ends",
    "filling": "filling",
    "splitting": "splitting",
    "push": "pascoletti_serafini",
}
_RENAMED = {
    "part": "label",
    "curvature": "hessian",
    "estimates": "bounds",
    "_stale": "stale",
    "_records": "as_last_read",
    "_offered": "offered",
    "_polished": "polished",
}


def migrated(checkpoint: State, encoding: Encoding, folder: Path) -> State:
    """The checkpoint of the run in `folder`, in format 2."""
    driver = checkpoint["driver"]
    search, tally, window = _renamed(driver["algorithm"]), driver["tally"], driver["window"]
    solves = [_solve(job["solve"]) for job in window]
    archive = _archive(encoding.space, checkpoint)
    start = search["opening"]
    facts = {
        "archive": archive,
        "store": _store(encoding, checkpoint, archive["rows"], folder).dump(),
        "nodes": {"records": search["nodes"]["records"]},
        "counts": {key: tally[key] for key in tally.keys() - {"history", "snapshots"}},
        "keys": search.get("seen", {"keys": np.empty(0, dtype=np.uint64)}),
        "enumerated": search.get("sweep", {"position": 0})["position"],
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
        "witnesses": driver["witnesses"],
        "seconds": driver["seconds"],
    }
    if len(start) == 1:
        facts["start"]["designs"] = encoding.space.X(start[0])[:0]
    if checkpoint["run"]["algorithm"] == "bnb":
        state = _scheduler(search, solves)
    else:
        state = {key: search[key] for key in ("efforts", "cursor", "made", "unfinished")}
        state["waiting"] = [_solve(solve) for solve in search["waiting"]]
    kept = {key: checkpoint[key] for key in ("run", "seconds_per_design", "recorded")}
    return {**kept, "facts": facts, "state": {"algorithm": state, "solves": solves}}


def _renamed(value: Any) -> Any:
    if isinstance(value, dict):
        return {_RENAMED.get(key, key): _renamed(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and (names := value.dtype.names):
        return value.view([(_RENAMED.get(name, name), value.dtype[name]) for name in names])
    return value


def _solve(stored: State) -> State:
    fields = {"strategy": "", **_renamed(stored)}
    fields["explores"] = fields["label"] not in ("filling", "enumeration")
    kind = fields.pop("$kind")
    return {"kind": "ChebyshevEvolve" if kind == "Climb" else kind, "fields": fields}


def _archive(space: Space, checkpoint: State) -> State:
    """The archive, with the ends of the front, which were kept beside it."""
    driver, limit = checkpoint["driver"], checkpoint["run"]["archive_limit"]
    archive = Archive(space, limit or default_limit(space.objectives))
    archive.restore(*driver["archive"])
    archive.merge(driver["algorithm"].get("ends", space.no_rows()))
    return dict(zip(("rows", "typical"), archive.snapshot(), strict=True))


def _store(encoding: Encoding, checkpoint: State, front: Floats, folder: Path) -> Store:
    """The run's record if it kept one; else every row that its checkpoint happens to hold."""
    space, driver, store = encoding.space, checkpoint["driver"], Store(encoding.space)
    for table in read_records(folder / RECORDS, checkpoint["recorded"]):
        store.add(recorded_rows(encoding, table))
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


def _scheduler(search: State, solves: list[State]) -> State:
    parts, flights = search["parts"], search["in_flight"]
    # A start solve in flight has no part, and then there are no others.
    for solve, flight in zip(solves, flights, strict=False):
        solve["fields"]["strategy"] = _STRATEGIES.get(flight["part"], "continuation")

    def account(*members: str) -> State:
        """The parts' records as one."""
        allotment, places = search["allotment"], [list(parts).index(part) for part in members]
        return {
            **{key: allotment[f"{key}s"][places].sum().item() for key in ("debt", "gain", "cost")},
            "date": int(allotment["dates"][places].max(initial=0)),
            "working": bool(allotment["working"][places].any()),
            "resting_until": min((search["resting_until"][place] for place in places), default=0),
            "advances": [flight["charged"] for flight in flights if flight["part"] in members],
        }

    states = {_STRATEGIES[part]: parts[part] for part in parts if part in _STRATEGIES}
    shares = {_STRATEGIES[part]: account(part) for part in parts if part in _STRATEGIES}
    states |= {"root": search["root"], "enumeration": {}}
    shares |= {"root": account(), "enumeration": account()}
    if operators := [part for part in parts if part in _OPERATORS]:
        shares["continuation"] = account(*operators)
        descents = {key: search[key] for key in ("votes", "hessian")}
        states["continuation"] = {
            "descents": {"endings": search["descents"], **descents, **search["recall"]},
            "curves": search["curves"],
            "operators": {_OPERATORS[part]: parts[part] for part in operators},
            "shares": {_OPERATORS[part]: account(part) for part in operators},
            "under_way": [
                _OPERATORS[each["part"]] for each in flights if each["part"] in operators
            ],
            "merit": 1.0,
            "started": True,
        }
    own = {key: search[key] for key in ("asked", "moved_at", "idle")}
    return {
        "scheduler": {"version": 1, "state": {**own, "shares": shares, "leaves": search["pool"]}},
        "strategies": {name: {"version": 1, "state": state} for name, state in states.items()},
    }
