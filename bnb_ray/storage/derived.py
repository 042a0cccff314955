"""Rebuilding the tables `evaluated` and `front` from the log and the stored definition."""

from collections.abc import Mapping
from typing import Any

import moocore
import numpy as np
import pyarrow as pa

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import ABSENT, REAL, Space
from bnb_ray.problem.statement import FOLDER, ID, KNOWN
from bnb_ray.storage.log.projection import numbers_in
from bnb_ray.storage.log.records import GIVEN, column_name, has_folders, where


def evaluated_from(definition: Mapping[str, Any], records: Any) -> Any:
    """The rows of `evaluated` that stand for these records."""
    columns = {}
    for variable in definition["variables"]:
        name = variable["name"]
        columns[name] = records[column_name(name)]
        if variable["kind"] == "catalogue":
            columns |= {n: records[n] for n in records.column_names if n.startswith(f"{name}.")}
    failed, outputs = np.asarray(records["_error"].is_valid()), {}
    # A failed design shows its outputs only if a person told them.
    hidden = failed & (~where(records, "_host", None) | where(records, "_source", GIVEN))
    for each in (
        *definition["objectives"],
        *definition["constraints"],
        *definition.get("kept", ()),
    ):
        values = outputs[each["name"]] = numbers_in(records, column_name(each["name"]))
        columns[each["name"]] = pa.array(values, mask=hidden | ~np.isfinite(values))
    limited = [outputs[each["name"]] for each in definition["constraints"]]
    C = np.column_stack([np.empty((len(records), 0)), *limited])
    violations = stated_space(definition).violation(np.where(np.isfinite(C), C, ABSENT))
    columns |= {"_violation": pa.array(violations, mask=failed), "_error": records["_error"]}
    if (known := where(records, "_source", GIVEN)).any():
        columns[KNOWN] = pa.array(known)
    if FOLDER not in columns and records[FOLDER].null_count < len(records):
        columns[FOLDER] = records[FOLDER]
    return pa.table(columns | {ID: columns.get(ID, records[ID])})


def front_from(definition: Mapping[str, Any], evaluated: Any, earlier: Any = None) -> Any:
    """The non-dominated feasible rows of `evaluated` and of an `earlier` front."""
    names = evaluated.column_names
    feasible = evaluated.filter(numbers_in(evaluated, "_violation") == 0)
    designs = feasible.select(
        [*names[: names.index("_violation")], *[FOLDER] * has_folders(evaluated)]
    )
    if earlier is not None:
        designs = pa.concat_tables([earlier, designs], promote_options="permissive")
    if not len(designs):
        return designs
    F: Floats = np.column_stack(
        [
            numbers_in(designs, each["name"]) * (-1 if each["sense"] == "max" else 1)
            for each in definition["objectives"]
        ]
    )
    # moocore needs at least two objectives, and repeating the only one changes nothing.
    best = np.flatnonzero(
        moocore.is_nondominated(np.column_stack([F, F[:, 0]]) if F.shape[1] == 1 else F)
    )
    return designs.take(best[np.lexsort(F[best].T[::-1])])


def has_free_reals(definition: Mapping[str, Any]) -> bool:
    """Whether the stored problem has a real variable that is neither fixed nor on a grid."""
    reals = (v for v in definition["variables"] if v["kind"] == "real" and "step" not in v)
    return any(v.get("lower") != v.get("upper") for v in reals)


def stated_space(definition: Mapping[str, Any]) -> Space:
    """A `Space` with the stored problem's outputs, which can compute violations.

    Tolerances depend on whether any real variable is free, so it has one variable that shows that.
    """
    lower, upper = (
        np.array([none if c[end] is None else c[end] for c in definition["constraints"]], float)
        for end, none in (("lower", -np.inf), ("upper", np.inf))
    )
    variable = np.zeros(1), np.full(1, float(has_free_reals(definition))), np.array([REAL])
    objectives = len(definition["objectives"])
    return Space(*variable, objectives, lower, upper, definition["equality_tolerance"])
