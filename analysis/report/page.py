"""The report as one HTML file that loads nothing else."""

import importlib.resources
import time
from collections.abc import Sequence

import jinja2

from bnb_ray.analysis.figures.charts import Chart
from bnb_ray.analysis.figures.interactive import plotly_panel
from bnb_ray.analysis.report.sections import Section
from bnb_ray.analysis.runs import Skipped
from bnb_ray.analysis.tables import Table, overview_table
from bnb_ray.analysis.text import lines, plain

_SCRIPTS = ("charts", "designs", "slices", "start")
# This many characters fit across a printed page. Each row of a wider table is printed as a block.
_PAPER_WIDTH = 105


def report_html(
    sections: Sequence[Section], skipped: Sequence[Skipped], runs: int, watched: bool
) -> str:
    """The report's HTML. If it is `watched`, the page reloads itself."""
    package = importlib.resources.files(__package__)

    def read(name: str) -> str:
        return package.joinpath(name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"plotly": plotly_panel, "plain": plain, "lines": lines}
    environment.tests |= {"chart": lambda part: isinstance(part, Chart), "wide": _is_wide}
    plotly = importlib.resources.files("plotly") / "package_data" / "plotly.min.js"
    return environment.get_template("report.html.j2").render(
        overview=overview_table([section.overview for section in sections]),
        sections=sections,
        skipped=skipped,
        runs=runs,
        watched=watched and time.strftime("%H:%M:%S %Z on %Y-%m-%d"),
        style=read("report.css"),
        script="\n".join(read(f"scripts/{name}.js") for name in _SCRIPTS),
        plotly=plotly.read_text(encoding="utf-8"),
    )


def _is_wide(table: Table) -> bool:
    """Whether the table is too wide to print. Headings and texts can wrap, but not numbers."""
    width = 0
    for place, (heading, *column) in enumerate(zip(table.header, *table.rows, strict=True)):
        longest = max(map(len, column), default=0)
        width += 2 + max(
            min(len(heading), 9), longest if place >= table.text_columns else min(longest, 14)
        )
    return width > _PAPER_WIDTH
