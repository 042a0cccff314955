"""One pass over the runs that writes the tables, the figures and the report."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from bnb_ray.analysis.figures.files import save_chart
from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.published import is_reconstruction
from bnb_ray.analysis.report import destination
from bnb_ray.analysis.report.page import report_html
from bnb_ray.analysis.report.sections import Section, build_section
from bnb_ray.analysis.scoring import load_studies, score_study
from bnb_ray.analysis.tables import csv_text, latex_tables, print_table, tests_table
from bnb_ray.analysis.text import file_stem, plain, shortened


def write_outputs(
    folders: Sequence[Folder],
    file: Folder | None,
    out: Folder | None,
    console: Console,
    tolerances: Mapping[str, Any] | None = None,
    watched: bool = False,
) -> Path:
    """Print each problem's verdict and table on `console`, and return the report's path.

    While the runs are `watched`, the page reloads itself, and the slow figures are not drawn.
    """
    studies, skipped = load_studies(folders, file)
    folder = destination.choose_folder(folders, out)
    runs = sum(len(study.runs) for study in studies)
    frames: dict[str, list[pd.DataFrame]] = {"comparison": [], "runs": [], "rank_tests": []}
    sections, tests, stems, lacking = [], [], set[str](), set[str]()
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    with destination.staged(folder) as stage, progress:
        task = progress.add_task("Measuring the runs", total=runs)
        for study in studies:
            scored = score_study(study, file, lambda: progress.advance(task))
            section = build_section(scored, len(studies), tolerances)
            print_table(console, section.results)
            for finding in section.view.verdict:
                console.print(Text(plain(finding.message)), end="\n\n")
            if not watched:
                lacking |= _save_figures(section, stage / destination.FIGURES, stems)
            sections.append(section)
            tests.append(tests_table(scored))
            for name, frame in zip(
                frames, (scored.summary, scored.scores, scored.tests), strict=True
            ):
                frames[name].append(frame)
        texts = {
            "comparison.tex": latex_tables([section.results for section in sections]),
            "rank_tests.tex": latex_tables([table for table in tests if table.rows]),
        }
        for name, parts in frames.items():
            if len(whole := pd.concat(parts, ignore_index=True)):
                with (stage / destination.TABLES / f"{name}.parquet").open("wb") as stream:
                    whole.to_parquet(stream, index=False)
                texts[f"{name}.csv"] = csv_text(whole)
        for name, text in texts.items():
            if text:
                (stage / destination.TABLES / name).write_text(text, encoding="utf-8")
        page = report_html(sections, skipped, runs, watched)
        (stage / destination.REPORT).write_text(page, encoding="utf-8", errors="replace")
    if lacking:
        logging.getLogger(__package__).warning(
            "No installed font has the characters %s, so the PNG and PDF figures show boxes for "
            "them. Install a font that has them, such as Noto Sans CJK, and run this again.",
            shortened("".join(sorted(lacking)), 20),
        )
    return folder / destination.REPORT


def _save_figures(section: Section, folder: Path, taken: set[str]) -> set[str]:
    """Save the section's charts, and return the characters for which there is no font."""
    stem, lacking = file_stem(section.label), set()
    while stem in taken:
        stem += "_"
    taken.add(stem)
    for chart in section.charts:
        subject, name = section.label, chart.name
        if is_reconstruction(section.view.run):
            subject += " (reconstructed)"
        if section.comparison and chart not in section.comparison:
            subject, name = f"{subject}, {section.view.label}", f"run-{name}"
        lacking |= save_chart(chart, subject, folder / f"{stem}.{name}")
    return lacking
