"""What the report says about one problem, and about one run."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bnb_ray.analysis.figures.charts import Chart
from bnb_ray.analysis.figures.front_views import thinned
from bnb_ray.analysis.figures.run_charts import (
    convergence_chart,
    effort_chart,
    front_chart,
    workers_chart,
)
from bnb_ray.analysis.figures.sweep_charts import sweep_charts
from bnb_ray.analysis.figures.tree_view import fates_table, tree_chart
from bnb_ray.analysis.grouping import SETTINGS, Group, setting_text
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.scoring import Scored
from bnb_ray.analysis.tables import Table, overview_row, results_table, tests_table
from bnb_ray.analysis.text import cell, counted, number
from bnb_ray.settings import Settings

# What a browser draws as SVG without lag, by number of objectives; beyond three they are lines.
MOST_DESIGNS = {2: 4000, 3: 2000}
MOST_PROFILES = 300
# A tree is drawn whole up to the first size. Of a larger one, more would be thinner than a pixel.
WHOLE_TREE, WIDEST_NODES = 1500, 150
# The values of the designs under the pointer take about ten bytes each.
MOST_CELLS = 200_000
# This many runs are shown at the sizes above; more share the room.
FULL_SIZE_RUNS = 4
LISTED_DESIGNS = 10
LISTED_COLUMNS = 40
LISTED_TESTS = 100


@dataclass(frozen=True)
class RunView:
    """`designs` holds the columns of the designs that the front's chart refers to by row."""

    run: Run
    label: str
    facts: dict[str, str]
    designs: dict[str, list[str]]
    parts: list[Chart | Table]


@dataclass(frozen=True)
class Section:
    """A problem's results, the comparison of its runs if there are several, and one run."""

    label: str
    # Whether there is a reference, and so any metric.
    measured: bool
    overview: list[str]
    results: Table
    view: RunView
    tests: Table | None = None
    comparison: list[Chart] = field(default_factory=list)

    @property
    def charts(self) -> list[Chart]:
        return self.comparison + [part for part in self.view.parts if isinstance(part, Chart)]


def build_section(scored: Scored, sections: int) -> Section:
    """One of `sections` in the report. The run shown is the median of the best group by epsilon."""
    study = scored.study
    view = _run_view(scored.ranking[0], scored, min(1.0, FULL_SIZE_RUNS / sections))
    measured = scored.reference.kind != "none"
    section = Section(study.label, measured, overview_row(scored), results_table(scored), view)
    if len(study.runs) == 1:
        return section
    tests = tests_table(scored)
    if (more := len(tests.rows) - LISTED_TESTS) > 0:
        del tests.rows[LISTED_TESTS:]
        tests.notes.append(f"{counted(more, 'more pair')} are in tables/rank_tests.csv.")
    return replace(section, tests=tests, comparison=sweep_charts(scored))


def _run_view(group: Group, scored: Scored, room: float) -> RunView:
    run = scored.median_run(group)
    front, nodes = _in_display_order(run, run.table("front")), run.table("nodes")
    points = run.minimised(front)
    most = min(MOST_DESIGNS.get(points.shape[1], MOST_PROFILES), MOST_CELLS // front.shape[1])
    shown = front.iloc[thinned(points, max(int(most * room), 50))]
    parts: list[Chart | Table | None] = []
    if len(front):
        if points.shape[1] > 1:
            parts.append(front_chart(run, shown, len(front), scored.reference))
        listed = front.iloc[thinned(points, max(LISTED_DESIGNS, points.shape[1]))]
        title = "Designs along the front" if len(front) > 1 else "The best design"
        note = "Row is the position in front.parquet, from 0, which has every design in full."
        parts.append(_designs_table(run, title, listed.reset_index(names="_row"), note))
    else:
        parts += _nearest_misses(run)
    parts += [convergence_chart(run, scored.reference), effort_chart(run), workers_chart(run)]
    if len(nodes) > 1:
        drawn = len(nodes) if len(nodes) <= WHOLE_TREE * room else WIDEST_NODES
        parts += [tree_chart(run, nodes, drawn), fates_table(nodes)]
    parts.append(_failures(run))
    designs = {"row of front.parquet": [str(row) for row in shown.index]} | {
        run.headings.get(name, name): [cell(value) for value in shown[name]]
        for name in shown.columns
    }
    label = f"{group.label}, seed {run.record['seed']}"
    return RunView(run, label, _facts(run, len(nodes)), designs, [part for part in parts if part])


def _facts(run: Run, nodes: int) -> dict[str, str]:
    record = run.record
    defaults = Settings()
    changed = [
        setting_text(key, record[key])
        for key in (*SETTINGS, "seed")
        if record.get(key) is not None
        and (key in ("algorithm", "seed") or record[key] != getattr(defaults, key, "auto"))
        and (key, record[key]) != ("tuning", "auto")
    ]
    facts = {
        "Status": f"{record['status']}: {record['message']}",
        "Effort": f"{counted(record['evaluations'], 'evaluation')} and {counted(nodes, 'node')} "
        f"in {number(record['seconds'])} s",
        "Front": counted(record["front_size"], "design"),
        "Settings": " ".join(changed),
        "Constants": ", ".join(f"{key}={value}" for key, value in run.constants.items()),
        "Folder": str(run.folder),
    }
    return {name: text for name, text in facts.items() if text}


def _in_display_order(run: Run, designs: pd.DataFrame) -> pd.DataFrame:
    """Objectives first, where they are seen however many variables follow."""
    first = [name for name in ("_violation", "_error", *run.objectives) if name in designs]
    return designs[first + [name for name in designs if name not in first]]


def _designs_table(run: Run, title: str, designs: pd.DataFrame, note: str) -> Table:
    names = {"_row": "Row", "_violation": "Violation", "_error": "Error"} | run.headings
    columns = list(designs.columns[:LISTED_COLUMNS])
    rows = [list(row) for row in zip(*(map(cell, designs[name]) for name in columns), strict=True)]
    notes = [note]
    if (more := designs.shape[1] - len(columns)) > 0:
        notes.append(f"{counted(more, 'column')} left out.")
    header = [names.get(name, name) for name in columns]
    return Table(title, header, rows, notes, text_columns=int(columns[0] == "_error"))


def _nearest_misses(run: Run) -> list[Table]:
    misses = _in_display_order(run, run.table("least_violating"))
    if not len(misses):
        return []
    rows = []
    for limit in run.definition["constraints"]:
        values = misses[limit["name"]].to_numpy(dtype=np.float64)
        lower = -np.inf if limit["lower"] is None else limit["lower"]
        upper = np.inf if limit["upper"] is None else limit["upper"]
        slack = run.definition["equality_tolerance"] * max(1, abs(lower)) if lower == upper else 0
        if broken := int(((values < lower - slack) | (values > upper + slack)).sum()):
            ends = [cell(limit["lower"]), cell(limit["upper"]), cell(values[0])]
            rows.append([run.headings[limit["name"]], *ends, f"{broken} of {len(values)}"])
    header = ["Constraint", "Lower limit", "Upper limit", "In the nearest miss", "Broken by"]
    note = "Violation sums the excess over the limits, each relative to its bound."
    return [
        Table("Constraints that the nearest misses break", header, rows),
        _designs_table(run, "Nearest misses", misses, note),
    ]


def _failures(run: Run) -> Table | None:
    failures = run.table("failures").drop(columns="_traceback", errors="ignore")
    if not len(failures):
        return None
    note = (
        f"The model failed on {counted(run.record['failures'], 'design')}. "
        "failures.parquet has a larger sample, with tracebacks."
    )
    listed = _in_display_order(run, failures.drop_duplicates("_error").head(LISTED_DESIGNS))
    return _designs_table(run, "Failures", listed, note)
