"""Tables as rows of text, and their forms for the terminal, LaTeX and spreadsheets."""

import math
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from bnb_ray.analysis import published
from bnb_ray.analysis.ranks import SIGNIFICANCE, TESTED, can_differ, seeds_needed
from bnb_ray.analysis.scoring import Scored
from bnb_ray.analysis.text import MISSING, counted, latex, number, plain, spreadsheet_text

HEADINGS = {
    "evaluations": "Evaluations",
    "onvg": "Points",
    "purity": "Purity",
    "distance": "Distance",
    "relative_spread": "Rel. spread",
    "epsilon": "Epsilon",
    "igd_plus": "IGD+",
    "hypervolume": "Hypervolume",
    "investment_ratio": "IR",
}
PUBLISHED_ROW, TOO_FEW = "published", "too few seeds"
# This LaTeX prints box 0. If the box is wider than the line and graphicx is loaded, it shrinks the
# box first.
LATEX_FIT = (
    r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    r"\noindent\usebox0\par\smallskip"
)


@dataclass(frozen=True)
class Table:
    """A table of unescaped text. Its first `text_columns` columns are aligned left."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    text_columns: int = 1
    # The positions of the rows that annotate the row above them.
    asides: frozenset[int] = frozenset()
    # For each cell after the first column, a share from 0 to 1 that the page shows as a bar.
    bars: list[list[float]] = field(default_factory=list)


def heading(measure: str, scored: Scored) -> str:
    return scored.reference.distance_kind if measure == "distance" else HEADINGS[measure]


def results_table(scored: Scored) -> Table:
    """A row for each group, followed by the paper's figures if it repeats a row of the paper."""
    summary = scored.summary
    filled = summary.dropna(axis="columns", how="all").columns
    measures = [name for name in HEADINGS if name in filled or f"published_{name}" in filled]
    rows, asides = [], set()
    for group in summary.to_dict("records"):
        rows.append([group["group"], str(group["runs"]), *_figures(group, "", measures)])
        if not math.isnan(group["published_evaluations"]):
            asides.add(len(rows))
            rows.append([PUBLISHED_ROW, "20", *_figures(group, "published_", measures)])
    header = ["Settings", "Runs", *(heading(name, scored) for name in measures)]
    return Table(scored.study.label, header, rows, _notes(scored), asides=frozenset(asides))


def tests_table(scored: Scored) -> Table:
    """A row for each pair of groups, which says on each measure whether the first is better."""
    rows, runs = [], {group.label: len(group.runs) for group in scored.study.groups}
    for (first, second), tests in scored.tests.groupby(["first", "second"], sort=False):
        enough = can_differ(runs[str(first)], runs[str(second)], len(scored.tests))
        verdicts = {test["measure"]: _verdict(test, enough) for test in tests.to_dict("records")}
        rows.append([str(first), str(second), *(verdicts.get(name, MISSING) for name in TESTED)])
    note = (
        "Whether the first is better or worse than the second, by two-sided Mann-Whitney U tests "
        f"on all runs. In brackets, p after Holm's correction over these {len(scored.tests)} "
        f"tests; above {SIGNIFICANCE} the difference is unclear."
    )
    if any(TOO_FEW in row[2:] for row in rows):
        note += (
            " With so few seeds no difference can show, however large it is: run at least "
            f"{seeds_needed(len(scored.tests))} for each group."
        )
    header = ["First", "Second", *(heading(name, scored) for name in TESTED)]
    return Table(scored.study.label, header, rows, [note], text_columns=len(header))


def overview_table(rows: list[list[str]]) -> Table:
    """The table of all problems, from the `overview_row` of each."""
    header = [
        "Problem",
        "Reference",
        "Best by epsilon",
        "Clearly beats",
        "Median epsilon",
        "Evaluations",
    ]
    note = "A group clearly beats another if their rank test on epsilon, after correction, says so."
    return Table("Overview", header, rows, [note], text_columns=4)


def overview_row(scored: Scored) -> list[str]:
    best, *others = scored.ranking
    figures = scored.summary[scored.summary["group"] == best.label].iloc[0]
    tests = scored.tests[scored.tests["measure"] == "epsilon"]
    beaten = f"{(tests['better'] == best.label).sum()} of {counted(len(others), 'other')}"
    tied = (scored.summary["epsilon_median"] == figures["epsilon_median"]).sum() - 1
    name = f"{best.label} (level with {tied} more)" if tied > 0 else best.label
    if len(tests) and not any(
        can_differ(len(best.runs), len(o.runs), len(scored.tests)) for o in others
    ):
        beaten = beaten if (tests["better"] == best.label).any() else TOO_FEW
    if others and not scored.has_best:
        name, beaten = "none: no group's median run is feasible", MISSING
    return [
        scored.study.label,
        scored.reference.kind,
        name,
        beaten if len(tests) else MISSING,
        number(figures["epsilon_median"]),
        number(figures["evaluations"]),
    ]


def print_table(console: Console, table: Table) -> None:
    """Print the whole table. On a narrow screen its lines wrap, so that no digit is cut off."""
    shown = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False
    )
    for position, name in enumerate(table.header):
        shown.add_column(Text(name), justify="left" if position < table.text_columns else "right")
    for position, (first, *rest) in enumerate(table.rows):
        aside = position in table.asides
        cells = [Text(plain(cell)) for cell in (f"  {first}" if aside else first, *rest)]
        shown.add_row(*cells, style="dim" if aside else None)
    shown.width = console.measure(shown, options=console.options.update_width(sys.maxsize)).maximum
    console.print(Text(plain(table.title), "bold"), soft_wrap=True)
    console.print(shown, crop=False)
    for note in [*table.notes, ""]:
        console.print(Text(plain(note), "dim"), soft_wrap=True)


def latex_tables(tables: Sequence[Table]) -> str:
    """A `tabular` for each table, with its notes below. It needs no LaTeX package."""
    lines = []
    for table in tables:
        width = len(table.header)
        lines += [
            rf"\par\noindent\textbf{{{latex(table.title)}}}\par\nopagebreak",
            r"{\footnotesize\setlength{\tabcolsep}{4pt}\sbox0{%",
            rf"\begin{{tabular}}{{{('l' * table.text_columns).ljust(width, 'r')}}}",
            r"\hline",
            " & ".join(map(latex, table.header)) + r" \\",
            r"\hline",
        ]
        for position, row in enumerate(table.rows):
            cells = [latex(cell) for cell in row]
            if position in table.asides:
                cells = [rf"\textit{{{cell}}}" for cell in (rf"\quad {cells[0]}", *cells[1:])]
            lines.append(" & ".join(cells) + r" \\")
        notes = latex(" ".join(table.notes))
        lines += [r"\hline", r"\end{tabular}}%", LATEX_FIT, rf"\noindent {notes}\par}}\bigskip", ""]
    return "\n".join(lines)


def csv_text(frame: pd.DataFrame) -> str:
    """The table as CSV, with all digits, and with no text that a spreadsheet would run."""
    safe = frame.copy()
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            safe[name] = frame[name].map(spreadsheet_text, na_action="ignore")
    return safe.to_csv(index=False, lineterminator="\n")


def _figures(group: Mapping[Hashable, Any], prefix: str, measures: list[str]) -> list[str]:
    return [_figure(name, group.get(prefix + name, math.nan)) for name in measures]


def _figure(measure: str, value: float) -> str:
    if math.isnan(value):
        return MISSING
    if measure == "purity":
        # Rounded down, so that 100% means every point.
        return f"{math.floor(round(1000 * value, 6)) / 10:g}%"
    if measure == "hypervolume":
        return f"{value:.5f}"
    return number(value)


def _verdict(test: Mapping[Hashable, Any], enough: bool) -> str:
    if test["p_holm"] > SIGNIFICANCE and not enough:
        return TOO_FEW
    word = "better" if test["first_wins"] > 0.5 else "worse"
    return f"{word if test['p_holm'] <= SIGNIFICANCE else 'unclear'} ({number(test['p_holm'], 2)})"


def _notes(scored: Scored) -> list[str]:
    summary = scored.summary
    notes = [f"Reference: {scored.reference.description}."]
    if not (record := scored.study.example.record)["finished"]:
        notes.append(f"This run is unfinished ({record['status']}): these are its figures so far.")
    if (summary["runs"] > 1).any():
        notes.append("Means over seeds, without outliers.")
    for group in summary[summary["empty_fronts"] > 0].to_dict("records"):
        runs = counted(group["empty_fronts"], "run")
        notes.append(f"No feasible design in {runs} of {group['group']}.")
    baselines = summary["baseline"].dropna().unique()
    if len(baselines) and summary["investment_ratio"].notna().any():
        base = baselines[0] if len(baselines) == 1 else "the nsga2 row nearest in settings"
        notes.append(f"IR is the investment ratio against {base}.")
        notes += _signs_by_spread(scored)
    if summary["published_evaluations"].notna().any():
        notes.append(published.CREDIT)
    if published.is_reconstruction(scored.study.example):
        notes.append(published.RECONSTRUCTION)
    return notes


def _signs_by_spread(scored: Scored) -> list[str]:
    """A note for each group whose investment ratio says the opposite of its distance."""
    groups, notes = scored.summary.set_index("group"), []
    for name, group in groups.dropna(subset="investment_ratio").iterrows():
        distance, base = group["distance"], groups["distance"][group["baseline"]]
        if (negative := group["investment_ratio"] < 0) == (distance <= base):
            notes.append(
                f"Spread alone gives the IR of {name} its {'minus' if negative else 'plus'} sign: "
                f"by {scored.reference.distance_kind} its front is "
                f"{'no worse' if negative else 'worse'} than that of {group['baseline']}."
            )
    return notes
