"""From the argument `related` to records for this run's log."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Ints
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.problem.evaluation.given import other_columns, outputs_in
from bnb_ray.problem.identity import digest
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import may_be_arrays
from bnb_ray.search.scheduling.budget import surrogate_evaluations
from bnb_ray.settings import Settings
from bnb_ray.storage.log.entries import given_records
from bnb_ray.storage.log.records import CORRECTED, RELATED, with_fields
from bnb_ray.study.deriving import with_derived
from bnb_ray.study.known import verdicts
from bnb_ray.study.known.designs import Designs
from bnb_ray.study.known.intake import Known, as_given, derived_outputs, numbered
from bnb_ray.study.known.sources import Source, read_sources


def refuse_unguided(problem: Problem, settings: Settings) -> None:
    """Raise InputError if the algorithm has no surrogate for these sources to guide."""
    given = {"related": settings.related, "the problem's coarse model": problem.coarse}
    for name in (name for name, value in given.items() if value is not None):
        if settings.algorithm != "bnb":
            raise InputError(
                f"algorithm={settings.algorithm} has no surrogate, and so cannot use {name}: "
                "drop that, or set algorithm=bnb"
            )


def unused(problem: Problem, settings: Settings) -> list[str]:
    """A sentence for each source that the user gave, if the surrogate is off."""
    given = {"The related results are": settings.related, "The coarse model is": problem.coarse}
    advice = "set surrogate=true, or give a smaller budget as evaluations"
    return [
        f"{name} not used, because the surrogate is off: {advice}."
        for name, value in given.items()
        if value is not None and not surrogate_evaluations(settings)
    ]


def related_records(
    related: Any, known: Sequence[tuple[Source, Designs]], problem: Problem, below: int
) -> Known:
    """The records of `related`, with ids that rise to just under `below`, and their digest.

    The runs that are `known` pass on their own related rows and coarse calls.
    """
    encoding, tables, marks = Encoding(problem), {}, []
    for source in (each for each in read_sources(related, problem, RELATED) if len(each.sheet)):
        _require_an_output(source, problem)
        designs, rows = Designs(source, problem, encoding), source.results
        # Rows that were stale in that run are of yet another model.
        own = [unused not in verdicts.GUIDING for unused in source.field("_unused")[rows]]
        rows = rows[own & (source.field("_status")[rows] != CORRECTED)]
        marks.append(mark := _digest(source, designs, encoding, rows))
        tables[f"{source.name} #{mark[:6]}"] = _records(source, designs, problem, encoding, rows)
    for source, designs in known:
        origins, coarse = source.field("_origin"), source.field("_source") == COARSE
        origins[coarse] = f"the coarse model of {source.name} #"
        for origin in dict.fromkeys(origins[source.guiding]):
            rows = np.flatnonzero(source.guiding & (origins == origin))
            order = np.lexsort(
                [source.field(n)[rows].astype(float) for n in ("_position", "_solve")]
            )
            tables.setdefault(
                str(origin), _records(source, designs, problem, encoding, rows[order])
            )
    named = [with_fields(table, _origin=origin) for origin, table in tables.items()]
    records = numbered(named, below) if any(map(len, named)) else None
    return Known(records, digest(sorted(marks)) if marks else None)


def _require_an_output(source: Source, problem: Problem) -> None:
    sheet, names = source.sheet, [*problem.objectives, *problem.constraints]
    arrays = [name for name in may_be_arrays(problem) if sheet.entries(name)]
    if problem.derived or arrays or any(sheet.header(name, names) is not None for name in names):
        return
    raise InputError(
        f"related has none of the outputs {', '.join(map(repr, dict.fromkeys(names)))}. "
        f"The columns of {source.name} are {', '.join(map(repr, sheet.headers)):.300}: "
        "rename those that match"
    )


def _digest(source: Source, designs: Designs, encoding: Encoding, rows: Ints) -> str:
    """A digest of the designs and objectives.

    Arrays are left out, as their lengths may be unknown.
    """
    F = outputs_in(source.sheet, encoding, strict=False).values[: encoding.space.objectives]
    return digest([(designs.X[rows] + 0.0).tobytes(), F[:, rows].tobytes()])


def _records(
    source: Source, designs: Designs, problem: Problem, encoding: Encoding, rows: Ints
) -> Any:
    """Records of the `rows` that did not fail. A failure of one model says little of another."""
    rows = rows[pd.isna(source.field("_error")[rows])]
    outputs = outputs_in(source.sheet, encoding, source.made_by_user)
    if problem.derived is not None:
        outputs = with_derived(*derived_outputs(source, designs, problem))
    X = encoding.space.legal(np.nan_to_num(designs.X[rows]))
    extras = other_columns(source.sheet, encoding, rows)
    records = given_records(encoding, X, outputs.values[:, rows], extras, {}, RELATED)
    constants = [designs.constants[row] for row in rows.tolist()]
    records = as_given(records, designs, rows, np.ones(len(rows), dtype=bool), constants)
    return with_fields(records, _unused=RELATED, _constants=constants)
