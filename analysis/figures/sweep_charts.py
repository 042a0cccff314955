"""The charts that compare the groups of one problem."""

import numpy as np

from bnb_ray.analysis import metrics, true_fronts
from bnb_ray.analysis.figures.charts import (
    GREY,
    INK,
    PALE,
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
from bnb_ray.analysis.figures.run_charts import SAMPLE_NOTE, coarse, epsilon_trail
from bnb_ray.analysis.grouping import Group
from bnb_ray.analysis.metrics.nearest import nearest
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.scoring import Scored
from bnb_ray.analysis.tables import heading
from bnb_ray.analysis.text import cells, counted, label, number
from bnb_ray.arrays import Floats

BOXED = ("distance", "relative_spread", "purity", "evaluations", "epsilon", "igd_plus")
ATTAINABLE_POINTS = 4000
FRONT_POINTS = 800
PROFILES = 100
# The reference is cut into this many stretches, and the worst gap in each is shown.
STRETCHES = 150
# More lines or panels than this cannot be told apart. So only the best groups by epsilon are drawn.
MOST_GROUPS = 12
# Names of up to this many characters leave room for two panels side by side.
SHORT_LABEL = 28


def sweep_charts(scored: Scored) -> list[Chart]:
    """The charts that make sense for this problem's objectives and reference."""
    best = scored.ranking[:MOST_GROUPS]
    groups = [group for group in scored.study.groups if group in best]
    medians = {group: scored.median_run(group) for group in groups}
    fronts = {group: run.front() for group, run in medians.items()}
    charts = [
        _boxes(scored),
        _fronts(scored, medians, fronts),
        _gaps(scored, fronts),
        _convergence(scored, groups),
        _attainable(scored),
    ]
    return [chart for chart in charts if chart is not None]


def _selection_note(scored: Scored) -> str:
    count = len(scored.study.groups)
    return f" Only the best {MOST_GROUPS} of {count} groups are drawn." * (count > MOST_GROUPS)


def _style(scored: Scored, group: Group) -> tuple[str, str]:
    """The group's colour and its name in legends."""
    return colour(scored.study.groups.index(group)), label(group.label)


def _boxes(scored: Scored) -> Chart | None:
    groups = scored.study.groups
    rows = rows_axis([_style(scored, group)[1] for group in groups])
    panels = []
    for measure in BOXED:
        if not np.isfinite(scored.scores[measure]).any():
            continue
        title = heading(measure, scored)
        scale = Scale.of(title, scored.scores[measure])
        if measure == "purity":
            percent = {share / 4: f"{share / 4:.0%}" for share in range(5)}
            scale = Scale(Axis(title, ticks=percent, limits=(-0.05, 1.05)))
        series = [part for group in groups for part in _box(scored, group, measure, scale)]
        panels.append(Panel(scale.axis, rows, series))
    caption = (
        "Each dot is a run. Boxes span the quartiles and mark the median; whiskers end at the last "
        "run that is no outlier. Smaller is better, except for purity."
    )
    if scored.summary["empty_fronts"].any():
        caption += " Runs with an empty front are infinitely far away, and have no dot."
    columns = 2 if all(len(group.label) <= SHORT_LABEL for group in groups) else 1
    return Chart("metrics", "Metrics over seeds", caption, panels, columns, 80 + 32 * len(groups))


def _box(scored: Scored, group: Group, measure: str, scale: Scale) -> list[Series]:
    own, row = scored.scores_of(group), scored.study.groups.index(group)
    hue = _style(scored, group)[0]
    own = own[np.isfinite(own[measure])]
    values = own[measure].to_numpy(dtype=np.float64)
    notes = [f"seed {seed}: {v}" for seed, v in zip(own["seed"], cells(values, 4), strict=True)]
    stagger = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
    dots = Series("dots", scale.place(values), row + stagger, hue, size=4.5, notes=notes)
    if len(values) < 2:
        return [dots]
    kept = metrics.without_outliers(values)
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    top, bottom, gap = row - 0.3, row + 0.3, (np.nan, np.nan)
    outline = [
        *((low, top), (high, top), (high, bottom), (low, bottom), (low, top), gap),
        *((min(kept.min(), low), row), (low, row), gap),
        *((high, row), (max(kept.max(), high), row)),
    ]
    x, y = np.array(outline).T
    return [
        Series("line", scale.place(x), y, hue, size=1.2),
        dots,
        Series("line", scale.place([median, median]), [top, bottom], INK, size=1.8),
    ]


def _fronts(scored: Scored, medians: dict[Group, Run], fronts: dict[Group, Floats]) -> Chart | None:
    example, reference = scored.study.example, scored.reference
    count, signs = len(example.objectives), example.signs
    if count < 2 or not len(reference.points):
        return None
    most = FRONT_POINTS if count == 2 else PROFILES
    shown = {group: front[thinned(front, most)] * signs for group, front in fronts.items()}
    behind = reference.points[thinned(reference.points, most)] * signs
    extent = np.vstack([behind, *shown.values()])
    if count == 2:
        x, y = (objective_axis(example, k, extent[:, k]) for k in range(2))
        below, above = [], reference_series(reference, signs)
    else:
        x, y, above = profile_frame(example, extent)
        below = [profile_series(behind, extent, PALE, reference.name)]
    panels = []
    for group, values in shown.items():
        hue, name = _style(scored, group)
        if count == 2:
            own = Series("dots", values[:, 0], values[:, 1], hue, size=5)
        else:
            own = profile_series(values, extent, hue, "")
        size = counted(len(fronts[group]), "point")
        title = f"{name}\nseed {medians[group].record['seed']}, {size}"
        panels.append(Panel(x, y, [*below, own, *above], title))
    caption = f"Each group's median run by epsilon, thinned to {most} points at most."
    columns = 3 if count == 2 and len(panels) % 3 == 0 else min(2, len(panels))
    title = f"Fronts against the {reference.name}"
    return Chart("fronts", title, caption + _selection_note(scored), panels, columns)


def _gaps(scored: Scored, fronts: dict[Group, Floats]) -> Chart | None:
    example, true = scored.study.example, scored.reference.points
    fronts = {group: front for group, front in fronts.items() if len(front)}
    if true.shape[1] != 2 or len(true) < 2 or not fronts:
        return None
    true = true[np.argsort(true[:, 0])]
    # Of a thinned reference, the last point would be a stretch of its own.
    starts = thinned(true, STRETCHES)[: STRETCHES - 1]
    gaps = {}
    for group, front in fronts.items():
        shifts, _ = nearest(unit_scaled(true, true), unit_scaled(front, true), "shift")
        gaps[group] = np.maximum.reduceat(np.maximum(shifts, 0), starts).round(13)
    scale = Scale.of("Gap, as a share of the range", list(gaps.values()))
    x = true[starts, 0] * example.signs[0]
    series = [
        Series(
            "dots",
            x,
            scale.place(gap),
            *_style(scored, group),
            4 if len(x) > 60 else 10 - 6 * k / len(gaps),
            notes=[number(g) for g in gap],
        )
        for k, (group, gap) in enumerate(gaps.items())
    ]
    caption = (
        f"How far the same runs are from covering each stretch of the {scored.reference.name}. "
        "A run's highest dot is its epsilon."
    )
    panel = Panel(objective_axis(example, 0, x), scale.axis, series)
    return Chart("gaps", "Where each front falls short", caption, [panel])


def _convergence(scored: Scored, groups: list[Group]) -> Chart | None:
    if not len(scored.reference.points):
        return None
    target = coarse(scored.reference.points)
    trails = {group: _median_trail(group, target) for group in groups}
    ends = {group: scored.scores_of(group)[["evaluations", "epsilon"]].median() for group in groups}
    drawn = np.vstack([*trails.values(), *ends.values()])
    spent, scale = Scale.of("Evaluations", drawn[:, 0]), Scale.of("Epsilon", drawn[:, 1])
    series = []
    for group, trail in trails.items():
        count, epsilon = ends[group]
        notes = [
            f"{number(value)} after {at:,.0f} evaluations" for at, value in (*trail, ends[group])
        ]
        style = _style(scored, group)
        series += [
            Series("line", trail[:, 0], scale.place(trail[:, 1]), *style, 2, notes=notes[:-1]),
            Series("dots", trail[:, 0], scale.place(trail[:, 1]), *style, 4),
            Series("dots", [count], scale.place([epsilon]), *style, 11, notes=notes[-1:]),
        ]
    caption = (
        f"Median epsilon over seeds. {SAMPLE_NOTE} Large dots: the whole final front."
        + _selection_note(scored)
    )
    return Chart("convergence", "Convergence", caption, [Panel(spent.axis, scale.axis, series)])


def _median_trail(group: Group, reference: Floats) -> Floats:
    """Pairs of evaluations and median epsilon, at the snapshots of the median-length run."""
    trails = []
    for run in group.runs:
        snapshots = run.snapshots()
        if snapshots:
            trails.append(
                (np.array(list(snapshots)), np.array(epsilon_trail(snapshots, reference)))
            )
    if not trails:
        return np.empty((0, 2))
    counts = sorted((counts for counts, _ in trails), key=lambda c: c[-1])[len(trails) // 2]
    # Before its first snapshot a run has no front; after its last, it keeps that one.
    values = [np.interp(np.log(counts), np.log(at), errors, left=np.inf) for at, errors in trails]
    values += [np.full(len(counts), np.inf)] * (len(group.runs) - len(trails))
    return np.column_stack([counts, np.median(values, axis=0).round(13)])


def _attainable(scored: Scored) -> Chart | None:
    example, reference = scored.study.example, scored.reference
    if reference.kind != "true front" or len(example.objectives) != 2:
        return None
    values, feasible = true_fronts.attainable(
        example.record["problem"], example.constants, ATTAINABLE_POINTS
    )
    series = [
        Series("dots", values[rows, 0], values[rows, 1], hue, name, 3)
        for rows, hue, name in ((~feasible, GREY, "infeasible"), (feasible, colour(1), "feasible"))
        if rows.any()
    ] + reference_series(reference, example.signs, colour(0), weight=2)
    whole = [Axis(objective_title(example, column)) for column in range(2)]
    best, span = reference.points.min(axis=0), np.ptp(reference.points, axis=0)
    panels = [Panel(whole[0], whole[1], series)]
    if span.all() and (np.ptp(values, axis=0) > 3 * span).any():
        x, y = (
            Axis(axis.title, limits=(low - 0.2 * width, low + 1.6 * width))
            for axis, low, width in zip(whole, best, span, strict=True)
        )
        panels.append(Panel(x, y, series, "Near the front"))
    caption = (
        f"{ATTAINABLE_POINTS:,} designs drawn at random, with more drawn from the feasible set "
        "where that is small."
    )
    return Chart("attainable", "Attainable set", caption, panels, len(panels), 380)
