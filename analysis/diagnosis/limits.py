"""Which limits hold the front back, and what relaxing each would gain."""

from collections.abc import Iterator

import numpy as np

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.finding import Finding, share_of_front
from bnb_ray.analysis.diagnosis.gains import Neighbourhood
from bnb_ray.analysis.evidence import Evidence, Limit
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.text import counted, number
from bnb_ray.analysis.variables import numbers_of
from bnb_ray.arrays import Floats, Ints

# A design lies on a limit if its margin is below this share of the output's `_size`.
_ON_LIMIT = 0.02
# A limit also binds if a design that breaks only that limit is ahead of the front by this share of
# its range.
_BETTER = 0.02
# A limit is relaxed by this share of the output's `_size`.
_RELAXED = 0.1
# Gains are estimated for this many limits, at this many designs each, and in this many objectives.
_ESTIMATED, _DESIGNS, _OBJECTIVES = 8, 3, 2
# A gain below this share of the front's range counts as none.
_NO_GAIN = 1e-3


def binding(models: Models, commands: Commands) -> Iterator[Finding]:
    """A finding for each end of a limit that binds. Those that bind most designs come first."""
    evidence, found = models.evidence, []
    if not len(evidence.front):
        return
    excess, gaps = evidence.excess(evidence.evaluated), evidence.gaps(evidence.F)
    broken = ~(excess == 0)
    better = (broken.sum(axis=1) == 1) & (gaps > _BETTER) & ~evidence.failed
    for column, limit in enumerate(evidence.limits):
        values, front = (evidence.values(limit.name, t) for t in (None, evidence.front))
        # A clipped value is on its limit however much room its design has.
        clipped = limit.clips(values)
        for sign, end in ((-1, limit.lower), (1, limit.upper)):
            if limit.equality or np.isinf(end) or not (size := _size(limit, end, values)):
                continue
            margins = sign * (end - front)
            on = np.flatnonzero((margins <= _ON_LIMIT * size) & (not clipped))
            beyond = np.flatnonzero(better & broken[:, column] & (sign * (values - end) > 0))
            if len(on) or len(beyond):
                found.append((limit, sign, size, on, beyond, margins))
    found.sort(key=lambda each: -len(each[3]))
    for rank, (limit, sign, size, on, beyond, margins) in enumerate(found):
        end = limit.upper if sign > 0 else limit.lower
        new = float(f"{end + sign * float(f'{_RELAXED * size:.1g}'):.12g}")
        wider = Limit(limit.name, min(limit.lower, new), max(limit.upper, new))
        stated = f"{limit.name} {'≤' if sign > 0 else '≥'} {evidence.amount(limit.name, end, 12)}"
        message = f"The limit {stated} binds {share_of_front(len(on), len(evidence.front))}."
        if not len(on):
            message = f"The limit {stated} holds the front back"
            message += "." if not margins.min() else ", though no design lies just on it."
        near = on if len(on) else np.argsort(margins)[:1]
        gain = _predicted_gain(models, wider, near) if rank < _ESTIMATED else ""
        if gain:
            message += f" Relaxing it to {evidence.amount(limit.name, new, 12)} would {gain}."
        elif len(beyond):
            message += f" {_seen_gain(evidence, limit.name, beyond, gaps)}"
        else:
            message += " This run cannot tell what relaxing it would gain."
        step = "If it can be relaxed, change it in your problem, and go on with all results so far:"
        if commands.can_change(wider):
            step = "If it can be relaxed, go on with the new limit and all results so far:"
        command = commands.going_on("relaxed", limit=wider)
        yield Finding("binding", limit.name, message, step, command)


def _size(limit: Limit, end: float, values: Floats) -> float:
    """The least of the limit's size, the width that it allows, and the values' usual range."""
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values):
        return 0.0
    usual = float(np.ptp(np.quantile(values, [0.02, 0.98]))) or float(np.ptp(values))
    return min(abs(end) or np.inf, limit.upper - limit.lower, 2 * usual)


def _predicted_gain(models: Models, wider: Limit, rows: Ints) -> str:
    """The median gain at some of these `rows` of the front, in words. It may be empty."""
    evidence = models.evidence
    rows = np.unique(rows[((np.arange(_DESIGNS) + 0.5) / _DESIGNS * len(rows)).astype(np.int64)])
    designs = evidence.front.iloc[rows]
    around = [Neighbourhood(models, V) for V in numbers_of(evidence.variables, designs)]
    for k, name in enumerate(evidence.objectives[:_OBJECTIVES]):
        gains = np.array([each.gain(name, wider) for each in around])
        if not (known := np.isfinite(gains)).any():
            continue
        if (gain := float(np.median(gains[known]))) > _NO_GAIN * evidence.scale[k]:
            values = evidence.values(name, designs)[known]
            text = f"{'raise' if evidence.signs[k] < 0 else 'lower'} {name} by about "
            text += evidence.amount(name, gain, 2)
            if (values > gain).all():
                text += f" ({number(100 * float(np.median(gains[known] / values)), 2)}%)"
            return text + ", with no other objective worse" * (len(evidence.objectives) > 1)
    return ""


def _seen_gain(evidence: Evidence, output: str, rows: Ints, gaps: Floats) -> str:
    """Describe the nearest to feasible of these `rows`, which break only this limit."""
    row = rows[np.nansum(evidence.excess(evidence.evaluated.iloc[rows]), axis=1).argmin()]
    values = [
        f"{name} {evidence.amount(name, evidence.values(name)[row], 4)}"
        for name in dict.fromkeys([output, *evidence.objectives[:4]])
    ]
    return (
        f"{counted(len(rows), 'design')} that broke only this limit lay beyond the front. The "
        f"nearest to it, with {', '.join(values)}, is ahead by {number(100 * gaps[row], 2)}% of "
        "the front's range."
    )
