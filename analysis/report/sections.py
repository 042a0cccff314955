"""What the report says about one problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bnb_ray.analysis.figures.charts import Chart
from bnb_ray.analysis.figures.sweep_charts import sweep_charts
from bnb_ray.analysis.report.run_view import RunView, run_view
from bnb_ray.analysis.scoring import Scored
from bnb_ray.analysis.tables import Table, overview_row, results_table, tests_table
from bnb_ray.analysis.text import counted

# Up to this many runs are shown at their full size. More runs share the same room.
FULL_SIZE_RUNS = 4
LISTED_TESTS = 100


@dataclass(frozen=True)
class Section:
    """A problem's results, the comparison of its runs if there are several, and one run.

    Attributes:
        measured: Whether there is a reference, and so any metric.
        has_best: Whether the run that is shown is from a group that can be called the best.
    """

    label: str
    measured: bool
    has_best: bool
    overview: list[str]
    results: Table
    view: RunView
    tests: Table | None = None
    comparison: list[Chart] = field(default_factory=list)

    @property
    def charts(self) -> list[Chart]:
        return self.comparison + self.view.charts


def build_section(scored: Scored, sections: int, tolerances: Mapping[str, Any] | None) -> Section:
    """One of the report's `sections`. It shows the median run of the best group by epsilon."""
    study, group = scored.study, scored.ranking[0]
    run, alone = scored.median_run(group), len(study.runs) == 1
    label, room = f"{group.label}, seed {run.record['seed']}", min(1.0, FULL_SIZE_RUNS / sections)
    view = run_view(run, label, scored.reference, room, alone, tolerances)
    measured, results = scored.reference.kind != "none", results_table(scored)
    section = Section(study.label, measured, scored.has_best, overview_row(scored), results, view)
    if alone:
        return section
    tests = tests_table(scored)
    if (more := len(tests.rows) - LISTED_TESTS) > 0:
        del tests.rows[LISTED_TESTS:]
        tests.notes.append(f"{counted(more, 'more pair')} are in tables/rank_tests.csv.")
    return replace(section, tests=tests, comparison=sweep_charts(scored))
