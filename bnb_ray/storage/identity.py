"""The columns of `run.parquet` that identify a run, and the test that two runs are the same."""

import dataclasses
import functools
import importlib.metadata
import json
import platform
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from bnb_ray.problem.identity import as_json, definition, model_hash
from bnb_ray.problem.problem import Problem
from bnb_ray.settings import LEVELS, Settings
from bnb_ray.storage.files import FORMAT_VERSION

# The settings that shape the front, and so must not change when a run resumes. The `_FREE` ones are
# stored too, but may change.
_SHAPING = ("algorithm", "solver", "seed", "tracing", "max_nodes", "archive_limit", "window")
_FREE = (
    "surrogate",
    "workers",
    "repeatable",
    "cpus_per_evaluation",
    "gpus_per_evaluation",
    "time_limit",
    "evaluation_timeout",
    "retries",
)
_LIBRARIES = ("bnb-ray", "numpy", "numba", "moocore", "scipy", "pymoo", "ray")
# The types of the columns that may be null, other than integer ones.
_NULLABLE = {
    "surrogate": pa.bool_(),
    "time_limit": pa.float64(),
    "evaluation_timeout": pa.float64(),
    "busy": pa.float64(),
    "start": pa.string(),
    "known": pa.string(),
    "related": pa.string(),
    "coarse_cost": pa.float64(),
}


def identity(
    problem: Problem, settings: Settings, budget: int | None, start: str | None, known: str | None
) -> dict[str, Any]:
    """The problem, settings and versions of a run.

    `start` and `known` are digests of those rows.
    """
    efforts = {level: dataclasses.asdict(getattr(settings.tuning, level)) for level in LEVELS}
    return {
        "format_version": FORMAT_VERSION,
        **problem_identity(problem),
        **{key: getattr(settings, key) for key in (*_SHAPING, *_FREE, "record")},
        "tuning": settings.tuning.name,
        **{f"tuning.{at}.{key}": value for at in LEVELS for key, value in efforts[at].items()},
        "start": start,
        "known": known,
        "coarse_cost": None if problem.coarse is None else problem.coarse_cost,
        "budget": budget,
        "versions": _versions(),
    }


def problem_identity(problem: Problem) -> dict[str, Any]:
    return {
        "problem": problem.name,
        "builtin": str(getattr(problem.model, "__module__", "")).startswith("bnb_ray.problems."),
        "constants": as_json(problem.constants),
        "definition": as_json(definition(problem)),
        "model_hash": model_hash(problem),
    }


def run_table(row: Mapping[str, Any]) -> Any:
    def typed(key: str, value: Any) -> Any:
        return pa.array([value], _NULLABLE.get(key, pa.int64()) if value is None else None)

    return pa.table({key: typed(key, value) for key, value in row.items()})


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    """The reasons, in words, why the run `given` cannot continue the run `stored`.

    The setting `known` is not compared here.
    """
    if stored["problem"] != given["problem"]:
        yield f"problem was {stored['problem']}, now {given['problem']}"
        return
    before, after = _shaping(stored), _shaping(given)
    for key in {**before, **after}:
        old, new = before.get(key, "absent"), after.get(key, "absent")
        if old != new:
            yield _change(key, old, new)
    old, new = stored["budget"], given["budget"]
    if new is not None and new < (stored["evaluations"] if old is None else old):
        yield f"evaluations was {old or 'unset'}, now {new}, and a budget can only grow"


def _change(key: str, old: Any, new: Any) -> str:
    """A change in words. Of two declarations, it names only the fields that differ."""
    if not key.startswith(("variable", "objective", "constraint", "kept output")):
        return f"{key} was {old!s:.70}, now {new!s:.70}"
    if isinstance(old, dict) and isinstance(new, dict) and old.get("kind") == new.get("kind"):
        if old.get("digest") != new.get("digest"):
            rows = f"{old['rows']} rows, now {new['rows']}" if old["rows"] != new["rows"] else None
            return f"the catalogue of {key} had {rows or 'other values'}"
        before, after = old.get("options", []), new.get("options", [])
        gained, lost = ([o for o in a if o not in b] for a, b in ((after, before), (before, after)))
        if gained or lost:
            lists = {"gained": gained, "lost": lost}
            changes = (f"{word} {', '.join(each):.70}" for word, each in lists.items() if each)
            return f"{key} has {' and '.join(changes)}"
        keys = [name for name in {**old, **new} if old.get(name) != new.get(name)]
        old, new = ({name: each.get(name) for name in keys} for each in (old, new))
    old, new = (
        ", ".join(f"{k} {v}" for k, v in each.items()) or "there"
        if isinstance(each, dict)
        else each
        for each in (old, new)
    )
    return f"{key} was {old:.70}, now {new:.70}"


def _shaping(row: Mapping[str, Any]) -> dict[str, Any]:
    keys = [*_SHAPING, "record", "start", *(key for key in row if key.startswith("tuning"))]
    values = {key: row[key] for key in keys}
    values.update({f"problem.{k}": value for k, value in json.loads(row["constants"]).items()})
    defined = json.loads(row["definition"])
    defined["kept outputs"] = defined.get("kept", [])
    for kind in ("variable", "objective", "constraint", "kept output"):
        # An array output counts as one output, since a run learns its length only as it goes.
        key = "name" if kind == "variable" else "of"
        entries = {entry.get(key, entry["name"]): entry for entry in defined[f"{kind}s"]}
        for name, entry in entries.items():
            fields = {k: value for k, value in entry.items() if k not in ("name", "unit", "of")}
            values[f"{kind} {name!r}"] = fields
        values[f"the list of {kind}s"] = list(entries)
    values["coarse_cost"] = row.get("coarse_cost") or "absent"
    flags = {key: defined.get(key, False) for key in ("noisy", "cheap", "derived")}
    return {**values, **flags, "equality_tolerance": defined["equality_tolerance"]}


@functools.cache
def _versions() -> str:
    def version(library: str) -> str | None:
        try:
            return importlib.metadata.version(library)
        except importlib.metadata.PackageNotFoundError:
            return None

    libraries = {library: version(library) for library in _LIBRARIES}
    return json.dumps({"python": platform.python_version(), **libraries})
