"""What the report says about one run."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.finding import Finding, listed
from bnb_ray.analysis.diagnosis.verdict import findings
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.figures.charts import Chart
from bnb_ray.analysis.figures.front_views import thinned
from bnb_ray.analysis.figures.run_charts import (
    convergence_chart,
    effort_chart,
    front_chart,
    workers_chart,
)
from bnb_ray.analysis.figures.tree_view import fates_table, tree_chart
from bnb_ray.analysis.grouping import SETTINGS, setting_text
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.predicting.tolerances import Tolerances
from bnb_ray.analysis.reference import Reference
from bnb_ray.analysis.report.builds import builds
from bnb_ray.analysis.report.designs import Column, Designs, broken_limits
from bnb_ray.analysis.report.failures import failure_tables
from bnb_ray.analysis.report.model import ModelView, model_view
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.tables import Table
from bnb_ray.analysis.text import counted, number
from bnb_ray.analysis.variables import numbers_of
from bnb_ray.settings import Settings

# The most designs that a browser draws without lag, by the number of objectives. With more than
# three objectives, each design is a line.
MOST_DESIGNS = {2: 4000, 3: 2000}
MOST_PROFILES = 300
# With tolerances no more designs are listed than this, since each takes a hundred predictions.
MOST_BUILT = 300
# A tree of up to `WHOLE_TREE` nodes is drawn whole. Of a larger one only the widest nodes are,
# since others would be thinner than a pixel.
WHOLE_TREE, WIDEST_NODES = 1500, 150
# The most cells in the table of designs, each of which takes about thirty bytes.
MOST_CELLS = 60_000
PRINTED_DESIGNS = 10
FINDINGS_OF_A_KIND = 6


@dataclass
class RunView:
    """The parts of the page, in their order.

    Attributes:
        verdict: The findings. Only a run that is shown alone has them.
        designs: The data of the table of designs, to whose rows the `front` chart refers.
        printed: A few of those designs, for print.
        model: The part on the surrogates. Only a run that is shown alone has it.
        search: The charts and tables of how the search went.
    """

    run: Run
    label: str
    verdict: list[Finding] = field(default_factory=list)
    front: list[Chart | Table] = field(default_factory=list)
    designs: dict[str, Any] | None = None
    printed: Table | None = None
    model: ModelView | None = None
    failures: list[Table] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    search: list[Chart | Table] = field(default_factory=list)

    @property
    def charts(self) -> list[Chart]:
        parts = [*self.front, *(self.model.parts if self.model else ()), *self.search]
        return [part for part in parts if isinstance(part, Chart)]


def run_view(
    run: Run,
    label: str,
    reference: Reference,
    room: float,
    explained: bool,
    tolerances: Mapping[str, Any] | None,
) -> RunView:
    """The view of a run, at the share `room` of its usual size. `explained` adds the verdict."""
    with warnings.catch_warnings():
        # All that the page needs has been checked. Other tables may be missing.
        warnings.filterwarnings("ignore", "(?s).*This result has what the other files show")
        evidence = Evidence(run.folder)
    view, models, nodes = RunView(run, label), Models(evidence), run.table("nodes")
    scatter = Tolerances.of(evidence, tolerances) if tolerances else None
    if explained:
        view.verdict = _first_few(findings(models, Commands(evidence)))
    table, typical = _listed(evidence, room, scatter is not None)
    behind, remarks = 0, tuple[Column, ...]()
    if scatter and len(evidence.front):
        table, behind, remarks, finding = builds(models, table, typical, scatter)
        view.verdict.insert(1, finding)
    rows = [typical, *_spread(evidence, table, behind)] if len(table) else []
    if len(table):
        designs = Designs(evidence, table, remarks)
        view.designs = designs.data(typical)
        title = "Designs along the front" if len(evidence.front) else "Nearest misses"
        view.printed = designs.listed(title, sorted(set(rows[: PRINTED_DESIGNS + 1])))
    if len(evidence.front) and len(evidence.objectives) > 1:
        view.front.append(front_chart(run, table, behind, len(evidence.front), reference))
    elif len(table) and not len(evidence.front):
        view.front.append(broken_limits(evidence, table))
    if explained:
        V = numbers_of(evidence.variables, table) if len(table) else np.empty((0, 0))
        view.model = model_view(models, V, list(dict.fromkeys(rows)))
    view.failures, view.facts = failure_tables(evidence), _facts(run, len(nodes))
    charts = (convergence_chart(run, reference), effort_chart(run), workers_chart(run))
    view.search = [chart for chart in charts if chart]
    if len(nodes) > 1:
        drawn = len(nodes) if len(nodes) <= WHOLE_TREE * room else WIDEST_NODES
        view.search += [tree_chart(run, nodes, drawn), fates_table(nodes)]
    return view


def _first_few(found: list[Finding]) -> list[Finding]:
    """The first few findings of each kind, and one more that names the others."""
    shown = []
    for kind, group in itertools.groupby(found, lambda each: each.kind):
        own = list(group)
        shown += own[:FINDINGS_OF_A_KIND]
        if names := [each.name for each in own[FINDINGS_OF_A_KIND:]]:
            message = f"The same holds for {listed(names)}. analysis.diagnose has each in full."
            shown.append(Finding(kind, "", message))
    return shown


def _listed(evidence: Evidence, room: float, built: bool) -> tuple[pd.DataFrame, int]:
    """The designs to list, and the knee's row. Without a front, they are the nearest misses."""
    front = evidence.front
    if not len(front):
        return evidence.result.least_violating.reset_index(drop=True), 0
    most = MOST_BUILT if built else MOST_DESIGNS.get(len(evidence.objectives), MOST_PROFILES)
    most = min(most, MOST_CELLS // (front.shape[1] + len(evidence.limits)))
    knee = evidence.typical.index[0]
    rows = np.union1d(thinned(evidence.minimised(front), max(int(most * room), 10)), knee)
    return front.iloc[rows].reset_index(drop=True), int(np.searchsorted(rows, knee))


def _spread(evidence: Evidence, table: pd.DataFrame, behind: int) -> list[int]:
    """All rows, in an order in which the first ones are spread over the front."""
    if not len(evidence.front):
        return list(range(len(table)))
    points = evidence.minimised(table)[: len(table) - behind]
    counts = (PRINTED_DESIGNS * 2**k for k in range(5))
    spread = (row for count in counts for row in thinned(points, count).tolist())
    return list(dict.fromkeys([*spread, *range(len(table))]))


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
    others = {"coarse call": record.get("coarse_calls"), "related row": record.get("related_rows")}
    facts = {
        "Status": f"{record['status']}: {record['message']}",
        "Effort": f"{counted(record['evaluations'], 'evaluation')} and {counted(nodes, 'node')} "
        f"in {number(record['seconds'])} s",
        "Guided by": " and ".join(counted(n, noun) for noun, n in others.items() if n),
        "Front": counted(record["front_size"], "design"),
        "Settings": " ".join(changed),
        "Constants": ", ".join(f"{key}={value}" for key, value in run.constants.items()),
        "Folder": str(run.folder),
    }
    return {name: text for name, text in facts.items() if text}
