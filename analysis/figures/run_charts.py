"""The charts of one run: its front, how that converged, and where the effort went."""

import itertools

import numpy as np
import pandas as pd

from bnb_ray.analysis import metrics
from bnb_ray.analysis.figures.charts import (
    COLOURS,
    GREY,
    INK,
    Axis,
    Chart,
    Panel,
    Scale,
    Series,
    colour,
    rows_axis,
)
from bnb_ray.analysis.figures.front_views import (
    objective_axis,
    objective_title,
    profile_frame,
    profile_series,
    reference_series,
    thinned,
    unit_scaled,
)
from bnb_ray.analysis.metrics.nearest import nearest
from bnb_ray.analysis.reference import Reference
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.text import cells, counted, label, number
from bnb_ray.arrays import Floats, Ints

# The reference is thinned to this many points, which changes a sample's epsilon by a few per cent
# at most.
COARSE_REFERENCE = 2000
SAMPLE_NOTE = (
    "Lines are measured on samples of up to 500 points of the front, so epsilon levels off once "
    "the front outgrows them: near 1e-3 for a continuous curve."
)
# A longer title does not fit beside an axis in three dimensions.
LONGEST_SOLID_TITLE = 18
MOST_SPANS = 50
TIME_UNITS = {"hours": 3600, "minutes": 60, "seconds": 1}


def front_chart(
    run: Run, shown: pd.DataFrame, behind: int, total: int, reference: Reference
) -> Chart:
    """The chart of the designs `shown`, coloured by the values of their discrete variables.

    The last `behind` of them lie behind the front. The others are among the front's `total`.
    """
    values = run.minimised(shown) * run.signs
    variables, assignments = _assignments(run, shown)
    few = len(assignments) <= COLOURS
    # If there are too many assignments, colours repeat and the legend is left out. Hovering still
    # tells them apart.
    members = list(assignments.values())
    sets = [
        (label(name) if few else "", np.concatenate(members[k::COLOURS]))
        for k, name in enumerate(list(assignments)[:COLOURS])
    ]
    count = values.shape[1]
    if count == 2:
        panels = [_scatter(run, values, sets, (0, 1), reference)]
    elif count == 3:
        views = [(0, 1, 2), *itertools.combinations(range(3), 2)]
        panels = [_scatter(run, values, sets, view, None) for view in views]
    else:
        x, y, frame = profile_frame(run, values)
        lines = [
            profile_series(values[rows], values, colour(k), name, rows)
            for k, (name, rows) in enumerate(sets)
        ]
        panels = [Panel(x, y, lines + frame)]
    caption = counted(total, "design")
    if len(shown) - behind < total:
        caption = f"{len(shown) - behind:,} of {caption}, spread over the front"
    if behind:
        caption += f", and {behind:,} behind the front whose builds pass more often"
    if variables:
        caption += f". Colours mark {counted(len(assignments), 'assignment')} of the discrete "
        caption += "variables" if few else "variables, and repeat"
    title = ", ".join(map(label, variables)) if few else ""
    columns, height = (2, 380) if count == 3 else (1, 480)
    return Chart("front", "Front", caption + ".", panels, columns, height, legend_title=title)


def convergence_chart(run: Run, reference: Reference) -> Chart | None:
    """The chart of convergence, or None for a run that never had a front."""
    history, front = run.table("history"), run.front()
    history = history[history["evaluations"] > 0]
    if not len(front) or not len(history):
        return None
    spent = Scale.of("Evaluations", history["evaluations"])
    sizes = Scale.of("Designs on the front", history["front_size"])
    size_line = _trail(history["evaluations"], sizes, history["front_size"], INK, "")
    panels = [Panel(spent.axis, sizes.axis, size_line)]
    best = f"best.{run.objectives[0]}"
    if len(run.objectives) == 1 and best in history:
        scale = Scale(Axis(objective_title(run, 0)))
        line = _trail(history["evaluations"], scale, history[best], colour(0), "")
        caption = "The best feasible value so far."
        return Chart("convergence", "Convergence", caption, [Panel(spent.axis, scale.axis, line)])
    caption = "The size of the front as the run went on."
    snapshots = run.snapshots()
    if snapshots and not len(reference.points):
        # Epsilon against its own final front would make any run seem to converge, so the
        # hypervolume is shown.
        volumes = [metrics.hypervolume(sample, front) for sample in snapshots.values()]
        scale = Scale(Axis("Hypervolume"))
        line = _trail(list(snapshots), scale, volumes, colour(0), "")
        panels.insert(0, Panel(spent.axis, scale.axis, line))
        caption = (
            "The hypervolume and the size of the front as the run went on. The true front is "
            "unknown, so a level line shows that the search stood still, and not that it was done."
        )
    elif snapshots:
        target = reference.points
        errors = {"epsilon": epsilon_trail(snapshots, coarse(target))}
        caption = f"Epsilon is how far the front is from covering all of the {reference.name}. "
        # With more objectives hardly any point is dominated, however poor.
        if len(run.objectives) <= 3:
            errors["lag"] = [_mean_lag(sample, target) for sample in snapshots.values()]
            caption += "The lag is how far its points lie behind that, on average. "
        caption += SAMPLE_NOTE
        scale = Scale.of("Share of the range", list(errors.values()))
        lines = [
            series
            for k, (name, values) in enumerate(errors.items())
            for series in _trail(list(snapshots), scale, values, colour(k), name)
        ]
        panels.insert(0, Panel(spent.axis, scale.axis, lines))
    return Chart("convergence", "Convergence", caption, panels, len(panels))


def effort_chart(run: Run) -> Chart | None:
    """The chart of where the evaluations went, or None if they all went to one part."""
    history = run.table("history")
    spent = history.filter(regex=r"^spent\.").fillna(0).rename(columns=lambda name: name[6:])
    if not len(spent) or (spent.iloc[-1] > 0).sum() < 2:
        return None
    totals = spent.iloc[-1][spent.iloc[-1] > 0].sort_values(ascending=False, kind="stable")
    bars, lines = [], []
    for k, (part, total) in enumerate(totals.items()):
        note = f"{part}: {total:,.0f} evaluations"
        bars.append(Series("blocks", [0], [k], colour(k), str(part), widths=[total], notes=[note]))
        lines.append(Series("line", history["evaluations"], spent[part], colour(k), str(part), 2))
    shares = [f"{part}  {total / totals.sum():.1%}" for part, total in totals.items()]
    panels = [
        Panel(Axis("Evaluations"), rows_axis(shares), bars),
        Panel(Axis("Evaluations of the run"), Axis("Evaluations of the part"), lines),
    ]
    caption = "By part of the search: in all, and as the run went on."
    return Chart("evaluations", "Where the evaluations went", caption, panels, 2, 280)


def workers_chart(run: Run) -> Chart | None:
    """The chart of busy workers, or None for a run without workers."""
    history = run.table("history")
    if "worker_seconds" not in history or not history["worker_seconds"].any():
        return None
    totals = np.vstack([np.zeros(3), history[["seconds", "worker_seconds", "busy_seconds"]]])
    # The means are over equal spans of time, each at least as long as the usual time between two
    # entries.
    edges = np.linspace(0, totals[-1, 0], min(len(history), MOST_SPANS) + 1)
    unit, length = next((u, n) for u, n in TIME_UNITS.items() if edges[-1] >= 2 * n or n == 1)
    lines = []
    for column, (name, hue) in enumerate([("workers", GREY), ("busy", colour(0))], 1):
        means = np.diff(np.interp(edges, totals[:, 0], totals[:, column])) / np.diff(edges)
        x, y = edges.repeat(2)[1:-1] / length, means.repeat(2)
        notes = [f"{number(mean, 3)} {name}" for mean in y]
        lines.append(Series("line", x, y, hue, name, 2, notes=notes))
    most = max(np.max(line.y) for line in lines)
    panel = Panel(
        Axis(f"Time of the run ({unit})"), Axis("Workers", limits=(0, 1.05 * most)), lines
    )
    share = min(totals[-1, 2] / totals[-1, 1], 1)
    caption = f"The workers spent {share:.0%} of their time in the model."
    return Chart("workers", "Busy workers", caption, [panel], 1, 280)


def coarse(points: Floats) -> Floats:
    return points[thinned(points, COARSE_REFERENCE)]


def epsilon_trail(snapshots: dict[int, Floats], reference: Floats) -> list[float]:
    return [metrics.epsilon(sample, reference) for sample in snapshots.values()]


def _mean_lag(sample: Floats, reference: Floats) -> float:
    """The mean distance by which the sample's points lie behind the reference."""
    scaled = unit_scaled(sample, reference), unit_scaled(reference, reference)
    return float(np.maximum(-nearest(*scaled, "shift")[0], 0).mean().round(13))


def _trail(
    evaluations: "pd.Series[int] | list[int]",
    scale: Scale,
    values: "pd.Series[float] | list[float]",
    hue: str,
    name: str,
) -> list[Series]:
    heights = np.asarray(values, dtype=np.float64)
    notes = [
        f"{value} after {count:,} evaluations"
        for count, value in zip(evaluations, cells(heights, 4), strict=True)
    ]
    x, y = np.asarray(evaluations), scale.place(heights)
    return [
        Series("line", x, y, hue, name, 2, notes=notes),
        Series("dots", x, y, hue, name, 6 if len(x) < 30 else 3, notes=notes),
    ]


def _assignments(run: Run, designs: pd.DataFrame) -> tuple[list[str], dict[str, Ints]]:
    """The discrete variables that vary, and the rows of each combination of their values."""
    texts = {name: cells(designs[name]) for name in run.discrete_variables}
    varying = {name: values for name, values in texts.items() if len(set(values)) > 1}
    labels = [", ".join(values[row] for values in varying.values()) for row in range(len(designs))]
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(labels):
        rows.setdefault(text, []).append(row)
    return list(varying), {text: np.array(members) for text, members in rows.items()}


def _scatter(
    run: Run,
    values: Floats,
    sets: list[tuple[str, Ints]],
    view: tuple[int, ...],
    reference: Reference | None,
) -> Panel:
    size = 8 if len(values) <= 100 else 5 if len(run.objectives) == 2 else 3.5
    series = []
    for k, (name, rows) in enumerate(sets):
        x, y, *z = values[rows][:, view].T
        depth = z[0] if z else None
        series.append(Series("dots", x, y, colour(k), name, size, depth, designs=rows.tolist()))
    if len(view) == 3:
        titles, key = [objective_title(run, column) for column in view], ""
        if max(map(len, titles)) > LONGEST_SOLID_TITLE:
            key = "\n".join(
                f"{letter}: {title}" for letter, title in zip("xyz", titles, strict=True)
            )
            titles = list("xyz")
        return Panel(Axis(titles[0]), Axis(titles[1]), series, key, Axis(titles[2]))
    if reference is not None and len(reference.points):
        behind = reference_series(reference, run.signs, GREY)
        series = behind + series
        values = np.vstack([values, coarse(reference.points) * run.signs])
    across, up = (objective_axis(run, column, values[:, column]) for column in view)
    return Panel(across, up, series)
