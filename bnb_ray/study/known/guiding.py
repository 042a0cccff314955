"""The records that only guide the search, as the sources that a surrogate learns from."""

from typing import Any

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.search.facts.sources import CoarseReader, SourceRows
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.projection import coordinates_of, designs_of, loose_rows, numbers_in
from bnb_ray.storage.log.records import GIVEN, OK, RELATED, column_name, field, where, with_ids
from bnb_ray.study.known import verdicts


def related_in(table: Any) -> Any:
    """The records that are results of another model: the related ones, and stale known ones."""
    stale = where(table, "_source", GIVEN) & where(table, "_unused", *verdicts.GUIDING)
    return table.filter((where(table, "_source", RELATED) | stale) & where(table, "_status", OK))


def related_sources(encoding: Encoding, table: Any) -> list[SourceRows]:
    """A source for each origin, largest first. A design with an unknown option is left out."""
    records, sources = related_in(table), []
    for origin in field(records, "_origin").unique().to_pylist():
        own = records.filter(where(records, "_origin", origin))
        X = coordinates_of(encoding, own)
        # A source that lacks a variable altogether is taken to have held it in mid-range.
        X = np.where(np.isnan(X).all(axis=0), encoding.space.resting, X)
        placed = np.isfinite(X).all(axis=1)
        if placed.any():
            sources.append(_source(str(origin), encoding, own.filter(placed), X[placed]))
    return sorted(sources, key=lambda source: -len(source.rows))[: verdicts.MOST_SOURCES]


def coarse_reader(log: Log) -> CoarseReader:
    def read(ids: Ints) -> SourceRows:
        records, encoding = with_ids(log.table(), ids), log.evaluator.encoding
        return _source(COARSE, encoding, records, designs_of(encoding, records))

    return read


def _source(name: str, encoding: Encoding, records: Any, X: Any) -> SourceRows:
    rows = loose_rows(encoding, records, X)
    return SourceRows(name, rows, lambda part: numbers_in(records, column_name(part)))


def guidance(table: Any, sources: list[SourceRows]) -> list[str]:
    """A sentence on the related and stale records in the log's `table`, if it has any."""
    if not (count := len(related_in(table))):
        return []
    used = sum(len(source.rows) for source in sources)
    text = f"As related results, {used:,} of {count:,} rows guide the search."
    if used < count:
        text += " The others lack a variable, have an option that the problem lacks, or are not"
        text += f" among the {verdicts.MOST_SOURCES} largest sources."
    return [text]
