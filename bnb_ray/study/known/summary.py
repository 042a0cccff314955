"""What a run says of its known rows: what it took, what it left out, and why."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.digits import rounding_error
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, evaluated, is_feasible, is_void
from bnb_ray.search.solves.base import SMOKE_TEST
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of, projected
from bnb_ray.storage.log.records import (
    CHECK,
    CORRECTED,
    GIVEN,
    NO_SOLVE,
    field,
    free_results,
    where,
)
from bnb_ray.study.known import verdicts

# For each verdict, how to say it of one row and of several.
_PHRASES = {
    verdicts.STALE: ("is stale", "are stale"),
    verdicts.REFUTED: ("is stale", "are stale"),
    verdicts.WITHDRAWN: ("has a withdrawn option", "have a withdrawn option"),
    verdicts.OUTSIDE: ("lies outside the bounds", "lie outside the bounds"),
    verdicts.OFF_GRID: ("lies off the grid", "lie off the grid"),
    verdicts.INCOMPLETE: ("lacks a value", "lack a value"),
    verdicts.SUPERSEDED: ("is superseded", "are superseded"),
}
# This many reasons are named for each verdict.
_REASONS = 3
# A limit may have been broken by rounding if it is missed by at most this share of its bound.
_NEAR_MISS = 0.02


def taken(log: Log, campaign: bool) -> list[str]:
    """A sentence on the known rows that are in use, if there are any known rows."""
    known = _known(log)
    if not len(known):
        return []
    used = known.filter(free_results(known))
    rows = projected(log.evaluator, used).rows
    counts = {"feasible": is_feasible(rows).sum(), "failed": is_void(rows).sum()}
    parts = [f"{count:,} {word}" for word, count in counts.items() if count or word == "feasible"]
    text = f"Of known, took {len(used):,} of {_rows(len(known))} as results"
    text += f" ({', '.join(parts)})." if len(used) else "."
    if checked := _checked(log, known):
        text += f" The model was checked on {checked:,} of the designs."
    if not campaign and (measured := int(where(used, "_measured", True).sum())):
        text += f" As measurements, {_rows(measured)} {'was' if measured == 1 else 'were'} not"
        text += " checked against the model."
    return [text]


def left_out(log: Log, learning: bool) -> list[str]:
    """Sentences on the known rows that stay off the front. `learning` says there is a surrogate."""
    known, sentences = _known(log), []
    for verdict, phrases in _PHRASES.items():
        if count := len(records := known.filter(where(known, "_unused", verdict))):
            text = f"Of known, left out {_rows(count)}, which {phrases[count > 1]}"
            sentences.append(f"{text} ({_reasons(records, known)}).{_advice(verdict, records)}")
    kept_off = where(known, "_unused", verdicts.OUTSIDE, verdicts.OFF_GRID).any()
    if learning and kept_off:
        sentences.append("Rows outside the bounds or off the grid still train the surrogate.")
    if count := int(where(known, "_again", True).sum()):
        best = "design of those is" if count == 1 else f"{count:,} designs of those are"
        sentences.append(f"The best {best} evaluated again first.")
    typed = known.filter(free_results(known) & where(known, "_host", None))
    rows = projected(log.evaluator, typed).rows
    return sentences + [f"Of known, {each}" for each in near_misses(log.evaluator.encoding, rows)]


def near_misses(encoding: Encoding, rows: Floats) -> Iterator[str]:
    """A sentence for each limit that some rounded `rows` break only narrowly."""
    space, rows = encoding.space, evaluated(rows)
    excess = space.excess(space.C(rows))
    near = (excess > 0).any(axis=1) & (excess <= _NEAR_MISS).all(axis=1)
    if not near.any():
        return
    designs = encoding.design_columns(space.X(rows))
    reals = [designs[name] for j, name in enumerate(encoding.axes) if j in space.reals]
    is_rounded = any(rounding_error(column).any() for column in reals)
    for k, name in enumerate(encoding.constraints):
        values, which = space.C(rows)[:, k], near & (excess[:, k] > 0)
        if not which.any() or not (is_rounded or rounding_error(values[values != ABSENT]).any()):
            continue
        worst, count = excess[which, k].max(), int(which.sum())
        value = values[which][excess[which, k].argmax()]
        text = f"{_rows(count)} {'breaks' if count == 1 else 'break'} the limit on {name!r} by so"
        text += f" little that rounding may be why (at worst {value:.6g})"
        text += f", and {'stays' if count == 1 else 'stay'} off the front."
        if space.equalities[k]:
            needed = worst * space.constraint_sizes[k] / max(abs(space.constraint_lower[k]), 1)
            enough = 1.1 * (needed + space.equality_tolerance)
            yield f"{text} Give more digits, or set equality_tolerance={enough:.2g}."
        else:
            yield f"{text} Give more digits, or widen the limit."


def _checked(log: Log, known: Any) -> int:
    """On how many of the `known` designs the model was called, outside the search."""
    table, encoding = log.table(), log.evaluator.encoding
    checks = table.filter(
        where(table, "_solve", NO_SOLVE) & where(table, "_source", CHECK, SMOKE_TEST)
    )
    if not len(checks):
        return 0
    called, given = (keys_of(coordinates_of(encoding, each)) for each in (checks, known))
    return len(np.intersect1d(called, given))


def _known(log: Log) -> Any:
    table = log.table()
    return table.filter(where(table, "_source", GIVEN) & ~where(table, "_status", CORRECTED))


def _reasons(records: Any, known: Any) -> str:
    """The most common reasons. Each names its source if there are several sources."""
    names = [(each or "").rpartition(" #")[0] for each in field(records, "_origin").to_pylist()]
    several = len(field(known, "_origin").unique()) > 1
    pairs = zip(names, records["_why"].to_pylist(), strict=True)
    counts = Counter(f"{why}, from {name}" if several and name else why for name, why in pairs)
    shown = [f"{why}: {n:,}" if len(counts) > 1 else why for why, n in counts.most_common(_REASONS)]
    return "; ".join([*shown, *["the log's column _why has the rest"] * (len(counts) > _REASONS)])


def _advice(verdict: str, records: Any) -> str:
    if verdict == verdicts.STALE and field(records, "_constants").null_count < len(records):
        return " If a change has no effect on the outputs, give the earlier run's .log as known."
    if verdict == verdicts.REFUTED and field(records, "_host").null_count == len(records):
        return " If they are measurements, add a column _measured that is true."
    return ""


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
