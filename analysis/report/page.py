"""The report as one HTML file that loads nothing else."""

import importlib.resources
from collections.abc import Sequence

import jinja2

from bnb_ray.analysis.figures.charts import Chart
from bnb_ray.analysis.figures.interactive import plotly_panel
from bnb_ray.analysis.report.sections import Section
from bnb_ray.analysis.runs import Skipped
from bnb_ray.analysis.tables import overview_table
from bnb_ray.analysis.text import plain


def report_html(sections: Sequence[Section], skipped: Sequence[Skipped], runs: int) -> str:
    package = importlib.resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"plotly": plotly_panel, "plain": plain}
    environment.tests["chart"] = lambda part: isinstance(part, Chart)
    sources = {
        "template": package / "report.html.j2",
        "style": package / "report.css",
        "script": package / "report.js",
        "plotly": importlib.resources.files("plotly") / "package_data" / "plotly.min.js",
    }
    assets = {name: source.read_text(encoding="utf-8") for name, source in sources.items()}
    template = environment.from_string(assets["template"])
    overview = overview_table([section.overview for section in sections])
    return template.render(
        overview=overview, sections=sections, skipped=skipped, runs=runs, assets=assets
    )
