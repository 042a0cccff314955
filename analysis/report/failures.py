"""The page's tables of failed designs."""

from typing import Any

from bnb_ray.analysis.diagnosis.failures import causes
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.report.designs import folders
from bnb_ray.analysis.tables import Table
from bnb_ray.analysis.text import cells, counted, first_line, shortened

_CAUSES, _DESIGNS = 10, 8


def failure_tables(evidence: Evidence) -> list[Table]:
    """A table for each cause of failure, the commonest first, with its first few designs."""
    groups, tables = causes(evidence), []
    names = [variable.name for variable in evidence.variables]
    for rows in groups[:_CAUSES]:
        designs = evidence.evaluated.iloc[rows[:_DESIGNS]]
        columns: list[tuple[str, list[Any]]] = [("Design", evidence.ids(designs))]
        if any(paths := folders(evidence, designs)):
            columns.append(("Folder", list(paths)))
        texts = len(columns)
        columns += [(evidence.heading(name), designs[name].tolist()) for name in names]
        body = [list(row) for row in zip(*(cells(values) for _, values in columns), strict=True)]
        error = shortened(first_line(designs["_error"].iloc[0]), 300)
        title = f"{counted(len(rows), 'design')} with an error like: {error}"
        notes = [f"These are the first {_DESIGNS}."] * (len(rows) > _DESIGNS)
        tables.append(Table(title, [heading for heading, _ in columns], body, notes, texts))
    if tables:
        more = len(groups) - _CAUSES
        tables[-1].notes.extend([f"There are {counted(more, 'rarer cause')} too."] * (more > 0))
        if not evidence.is_complete:
            total = counted(evidence.record["failures"], "failure")
            tables[-1].notes.append(f"The counts are those in a sample of the run's {total}.")
        tables[-1].notes.append("The run's failures.parquet has the tracebacks.")
    return tables
