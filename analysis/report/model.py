"""What the page says of the surrogates: how well they predict, what matters, and slices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb_ray.analysis.figures.charts import GREY, Axis, Chart, Panel, Scale, Series, colour
from bnb_ray.analysis.figures.interactive import packed
from bnb_ray.analysis.predicting.agreement import Agreement, agreements
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.tables import Table
from bnb_ray.analysis.text import MISSING, cells, counted, label, number
from bnb_ray.analysis.variables import Variable, active
from bnb_ray.arrays import Floats

# The number of points in a slice through a range, which is also the most options in a slice.
_POINTS = 17
# All slices together take at most this many predictions, which bounds their time and size.
_MOST_PREDICTIONS = 40_000
# The verdict on a source whose rank correlation with the true model is at least this value.
_AGREEMENT = {0.9: "agrees well", 0.6: "agrees roughly", -0.6: "does not agree", -2: "is reversed"}


@dataclass(frozen=True)
class ModelView:
    """The page's part on the surrogates. `slices` is None if no output can be predicted."""

    parts: list[Chart | Table]
    slices: dict[str, Any] | None


def model_view(models: Models, V: Floats, ranked: list[int]) -> ModelView | None:
    """The view for the designs `V` in the page's table. The first `ranked` rows get slices."""
    if not models.covered:
        return None
    varying = [name for name in models.covered if not models[name].is_constant]
    known = [name for name in varying if models[name].predictable]
    everywhere = [name for name in varying if models[name].holds_everywhere]
    parts = [_accuracy(models), _agreement(models, varying), _importance(models, everywhere)]
    parts.append(_sources(models))
    slices = _slices(models, known, V, ranked) if known and len(V) else None
    return ModelView([part for part in parts if part], slices)


def _accuracy(models: Models) -> Table:
    evidence, rows = models.evidence, []
    for name in models.covered:
        model = models[name]
        verdict = "can be predicted" + " near the front only" * (not model.holds_everywhere)
        verdict = verdict if model.predictable else "cannot be predicted"
        r2 = MISSING if np.isnan(model.r2) else "below 0" if model.r2 < 0 else f"{model.r2:.3f}"
        verdict = "never changed" if model.is_constant else verdict
        rows.append(
            [evidence.heading(name), verdict, r2, number(model.error, 2), f"{model.designs:,}"]
        )
    note = (
        "Each design is predicted by a surrogate that has not seen it. R² is the share of the "
        "variance that this explains, so 1 is best. A few extreme values can spoil it although the "
        "others are put in the right order, and such an output still counts as predictable."
    )
    if left := len(evidence.outputs) - len(rows):
        note += f" analysis.Surrogate has the {counted(left, 'other output')} too."
    header = ["Output", "Verdict", "R²", "Error near the front", "Designs"]
    return Table("How well the outputs are predicted", header, rows, [note], text_columns=2)


def _agreement(models: Models, names: list[str]) -> Chart | None:
    panels = []
    for name in (each for each in names if np.isfinite(models[each].r2)):
        true, predicted = models[name].true, models[name].left_out
        title = label(models.evidence.heading(name))
        scale = Scale.of("True", true) if true.min() > 0 else Scale(Axis("True"))
        ends = np.array([true.min(), true.max()])
        # A wild prediction is drawn at the edge, where it does not squeeze the others.
        reach = ends * [0.5, 2] if scale.axis.log else ends + np.ptp(ends) * np.array([-0.2, 0.2])
        texts = cells([*true, *predicted], 4)
        notes = [
            f"true {a}\npredicted {b}" for a, b in zip(texts, texts[len(true) :], strict=False)
        ]
        series = [
            Series("line", ends, ends, GREY, size=1),
            Series("dots", true, predicted.clip(*reach), colour(0), size=4, notes=notes),
        ]
        up = Axis("Predicted", scale.axis.log, scale.axis.ticks if scale.axis.log else None)
        panels.append(Panel(scale.axis, up, series, title))
    if not panels:
        return None
    caption = "Cross-validated. The nearer the dots lie to the line, the better."
    return Chart(
        "accuracy", "Predicted against true values", caption, panels, min(len(panels), 3), 230
    )


def _sources(models: Models) -> Table | None:
    if not (found := list(agreements(models))):
        return None
    rows = [[each.source, models.evidence.heading(each.output), *_judged(each)] for each in found]
    note = (
        "A rank correlation of 1 means that the source puts the designs in the true order. The "
        "search corrects for a difference that changes smoothly, and ignores a source that does "
        "not agree. All designs on the front were evaluated by the true model."
    )
    if any(each.interpolated for each in found):
        note += " Where the source has other designs than the run, its values are interpolated."
    header = ["Source", "Output", "Verdict", "Rank correlation", "Usual difference", "Designs"]
    return Table("How well the other sources agreed", header, rows, [note], text_columns=3)


def _judged(found: Agreement) -> list[str]:
    correlation, count = found.correlation, f"{found.designs:,}"
    if np.isnan(correlation):
        return ["too few values to tell" if found.designs else "not given", MISSING, MISSING, count]
    verdict = next(text for least, text in _AGREEMENT.items() if correlation >= least)
    difference = number(found.difference, 2) if np.isnan(found.share) else f"{found.share:+.1%}"
    return [verdict, f"{correlation:.2f}", difference, count]


def _importance(models: Models, names: list[str]) -> Table | None:
    if not names:
        return None
    evidence = models.evidence
    shares = np.column_stack([models.importance(name) for name in names])
    rows = [
        [evidence.heading(v.name), *(MISSING if np.isnan(s) else f"{s:.0%}" for s in own)]
        for v, own in zip(evidence.variables, shares, strict=True)
    ]
    note = (
        "Each variable's share of the effects on an output, over the whole range of all variables "
        "(Sobol's total effects). Outputs that cannot be predicted there are left out."
    )
    header = ["Variable", *names]
    return Table(
        "Which variables matter", header, rows, [note], bars=np.nan_to_num(shares).tolist()
    )


def _slices(models: Models, names: list[str], V: Floats, ranked: list[int]) -> dict[str, Any]:
    """Each output along each variable, through some of the designs."""
    evidence = models.evidence
    free = [(place, v) for place, v in enumerate(evidence.variables) if v.upper > v.lower]
    rows = ranked[: max(_MOST_PREDICTIONS // (_POINTS * len(free) * len(names)), 1)]
    limits = {limit.name: [limit.lower, limit.upper] for limit in evidence.limits}
    variables = []
    for place, variable in free:
        along = _along(variable, V[rows, place])
        moved = np.repeat(V[rows], len(along), axis=0)
        moved[:, place] = np.tile(along, len(rows))
        X, idle = models.inputs(moved), ~active(evidence.variables, moved)[:, place]
        curves = np.where(idle, np.nan, [models[name].interval(X) for name in names])
        listed = not variable.numeric
        variables.append(
            {
                "heading": label(evidence.heading(variable.name)),
                "log": variable.log,
                "along": (np.arange(len(along)) if listed else along).tolist(),
                "options": [label(t) for t in cells(map(variable.value, along))]
                if listed
                else None,
                "own": [
                    _place(along, x) if listed else None if np.isnan(x) else x
                    for x in V[rows, place].tolist()
                ],
                "curves": packed(curves.ravel()),
            }
        )
    outputs = [
        {
            "heading": label(evidence.heading(name)),
            "limits": [end for end in limits.get(name, ()) if np.isfinite(end)],
        }
        for name in names
    ]
    return {"rows": rows, "variables": variables, "outputs": outputs}


def _along(variable: Variable, own: Floats) -> Floats:
    """The values along a slice. If there are too many options, the designs' `own` are kept."""
    if variable.numeric:
        return np.unique(
            variable.legal(np.linspace(0, 1, 3 * _POINTS - 2))[
                :: 1 if variable.count <= _POINTS else 3
            ]
        )
    options = dict.fromkeys([*own[~np.isnan(own)].tolist(), *range(int(variable.upper) + 1)])
    return np.sort(np.array(list(options)[:_POINTS], dtype=float))


def _place(along: Floats, value: float) -> int | None:
    return int((along == value).argmax()) if value in along else None
