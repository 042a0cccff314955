"""What tolerances add to the page: pass rates, more robust designs, and a finding."""

import dataclasses
from typing import NamedTuple

import moocore
import numpy as np
import pandas as pd

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.failures import failing_region
from bnb_ray.analysis.diagnosis.finding import Finding, listed
from bnb_ray.analysis.predicting.models import OTHERS, Models
from bnb_ray.analysis.predicting.tolerances import BUILDS, PassRates, Tolerances, pass_rates
from bnb_ray.analysis.report.designs import Column
from bnb_ray.analysis.variables import numbers_of
from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.statement import ID

# This many feasible designs behind the front are checked for a better pass rate.
_BEHIND = 100
# Rates are compared in steps of this size, since smaller differences are chance.
_STEP = 0.1
# A design is robust if it passes `_ROBUST` of its builds, and weak if it passes less than `_WEAK`.
_ROBUST, _WEAK = 0.95, 0.8
_UNKNOWN = "cannot be predicted"


class Builds(NamedTuple):
    """The `designs` to list. The last `behind` of them lie behind the front."""

    designs: pd.DataFrame
    behind: int
    columns: tuple[Column, ...]
    finding: Finding


def builds(models: Models, front: pd.DataFrame, typical: int, tolerances: Tolerances) -> Builds:
    """The pass rates of these designs of the `front`. The row `typical` is the knee."""
    evidence = models.evidence
    off_front = evidence.feasible & (evidence.gaps(evidence.F) < 0)
    rows = evidence.by_nearness[off_front[evidence.by_nearness]]
    # In a long run, the nearest designs would all lie on the same limits as the front, so they are
    # spread out.
    rows = rows[: 30 * _BEHIND][:: len(rows[: 30 * _BEHIND]) // _BEHIND + 1]
    others = evidence.evaluated.iloc[rows].drop(columns=[ID] * (ID not in front))
    designs = pd.concat([front, others.reindex(columns=front.columns)], ignore_index=True)
    V = numbers_of(evidence.variables, designs)
    found = pass_rates(models, V, tolerances, failing_region(evidence) is not None)
    steps = np.round(np.nan_to_num(found.rates) / _STEP)
    kept = moocore.is_nondominated(np.column_stack([evidence.minimised(designs), -steps]))
    kept = (np.arange(len(V)) < len(front)) | (kept & (steps > 0))
    finding = _finding(models, designs, found, kept, len(front), typical, tolerances)
    rates, least, most = (each[kept] for each in found[:3])
    # The builds are a sample, which adds its own standard error.
    error = np.sqrt(np.maximum(rates * (1 - rates), 1 / BUILDS) / BUILDS)
    least, most = np.maximum(least - error, 0), np.minimum(most + error, 1)
    ranges = [
        f"{100 * a:.0f} to {100 * b:.0f}" if a == a else "-"
        for a, b in zip(least, most, strict=True)
    ]
    columns = [
        Column(
            "Pass rate [%]",
            "remark",
            np.round(100 * rates, 1).tolist(),
            [_UNKNOWN if rate != rate else f"{100 * rate:.0f}" for rate in rates],
        ),
        Column("Its likely range [%]", "remark", list(ranges)),
    ]
    if behind := int(kept.sum()) - len(front):
        columns.append(Column("On the front", "remark", ["yes"] * len(front) + ["no"] * behind))
    return Builds(designs[kept].reset_index(drop=True), behind, tuple(columns), finding)


def _finding(
    models: Models,
    designs: pd.DataFrame,
    found: PassRates,
    kept: Mask,
    listed_front: int,
    row: int,
    tolerances: Tolerances,
) -> Finding:
    """The finding on the design in that `row`. The first `listed_front` are on the front."""
    evidence, commands, ids = (
        models.evidence,
        Commands(models.evidence),
        models.evidence.ids(designs),
    )
    subject = f"design {ids[row]}, {'the knee' if len(evidence.front) > 1 else 'the best'}"
    opening = f"With {tolerances.text}"
    if np.isnan(rate := found.rates[row]):
        message = f"{opening}, the pass rate of {subject}, is unknown: "
        message += f"{listed(found.unknown)} {_UNKNOWN}."
        return Finding("fragile", found.unknown[0], message)
    message = f"{opening}, about {rate:.0%} of the builds of {subject}, meet all limits."
    if any(limit.equality for limit in evidence.limits):
        message += " Equalities are left out, since no build meets one exactly."
    if len(evidence.front) > 1 and (weak := int((found.rates[:listed_front] < _WEAK).sum())):
        message += f" Of {listed_front:,} designs on the front, {weak:,} pass under {_WEAK:.0%}."
    worst = max(found.broken, key=lambda name: found.broken[name][row], default="")
    if rate >= _ROBUST or worst in ("", OTHERS):
        return Finding("robust" if rate >= _ROBUST else "fragile", "", message)
    message += f" The limit that most builds break is that of {worst}."
    if len(robust := np.flatnonzero(kept & (found.rates >= _ROBUST - _STEP / 2))):
        F = evidence.minimised(designs) / evidence.scale
        other = robust[np.abs(F[robust] - F[row]).max(axis=1).argmin()]
        values = [
            f"{n} {evidence.amount(n, evidence.values(n, designs)[other], 4)}"
            for n in evidence.objectives
        ]
        message += (
            f" The nearest design that passes {found.rates[other]:.0%} is {ids[other]}, "
            f"with {listed(values)}."
        )
    V = numbers_of(evidence.variables, designs.iloc[[row]])
    limit = next(each for each in evidence.limits if each.name == worst)
    room = _scatter(models, worst, V, tolerances)
    lower, upper = (float(f"{end:.12g}") for end in (limit.lower + room, limit.upper - room))
    if not (room and lower < upper):
        message += " Its builds scatter as widely as that limit allows, so tighten the tolerances."
        return Finding("fragile", worst, message)
    tighter = dataclasses.replace(limit, lower=lower, upper=upper)
    how = "go on with" if commands.can_change(tighter) else "change your problem to"
    step = f"To find designs that step back from it, {how} {worst} {tighter.text}:"
    return Finding("fragile", worst, message, step, commands.going_on("robust", limit=tighter))


def _scatter(models: Models, name: str, V: Floats, tolerances: Tolerances) -> float:
    """Half the range that holds nine in ten of the design's builds, to two digits."""
    values = models[name].interval(models.inputs(tolerances.builds(V)[0]))[0]
    return float(f"{np.ptp(np.quantile(values, [0.05, 0.95])) / 2:.2g}")
