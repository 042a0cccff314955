"""Whether the front was still moving when the run ended."""

import numpy as np
import pyarrow as pa

from bnb_ray.analysis import metrics
from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.finding import Finding
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.text import counted, number
from bnb_ray.arrays import Floats
from bnb_ray.numerics.gaps import front_of
from bnb_ray.problem.statement import KNOWN
from bnb_ray.storage.files import DamagedError
from bnb_ray.storage.reader import StoredRun

# The front is compared with what it was before this last share of the evaluations.
_LATE = 1 / 3
# The front is moving if its hypervolume has grown by `_GROWTH` since then, or if on average it has
# advanced from its earlier points by `_ADVANCE` of its range. Filling its gaps does neither.
_GROWTH, _ADVANCE = 0.025, 0.01
# With fewer evaluations than this for each variable, a pause says nothing.
_PER_VARIABLE = 8


def progress(evidence: Evidence, commands: Commands) -> Finding:
    """The finding on progress. Its kind is `moving`, `paused`, `proven` or `infeasible`."""
    record, more = evidence.record, commands.going_on("more")
    step = "Go on, with all results so far:"
    if not record["finished"]:
        step, more = "If it has stopped, repeat its command to carry it on.", ""
    if not len(evidence.front):
        return Finding("infeasible", "", record["message"], step, more)
    if record["status"] == "enumerated":
        return Finding("proven", "", record["message"])
    earlier = _earlier(evidence)
    late, growth, advance = (0, 0.0, 0.0) if earlier is None else _change(evidence, *earlier)
    last, free = (
        f"the last {counted(late, 'evaluation')}",
        sum(v.count > 1 for v in evidence.variables),
    )
    single = len(evidence.front) == 1 or len(evidence.objectives) == 1
    if np.isinf(advance):
        message = f"The front was still moving: the first feasible design came only in {last}."
    elif advance > _ADVANCE or (growth > _GROWTH and not single):
        message = f"The front was still moving: in {last}, {_gain(evidence, growth, advance)}."
    elif (
        record["status"] != "converged"
        and len(evidence.evaluated) < _PER_VARIABLE * free
        and evidence.is_complete
    ):
        message = (
            f"The front may still be moving: {counted(len(evidence.evaluated), 'evaluation')} "
            f"are too few to judge a problem with {counted(free, 'variable')}."
        )
    else:
        message = f"The front changed little in {last}: {_gain(evidence, growth, advance)}."
        if earlier is None:
            message = "This run keeps no record of when its front last moved."
        message += (
            " That does not show that it is the true front, because a search that has settled on "
            "the wrong design also stands still."
        )
        step = "To test it, run another seed, and give both folders to this analysis:"
        return Finding("paused", "", message, step, commands.another_seed())
    return Finding("moving", "", message, step, more)


def _earlier(evidence: Evidence) -> tuple[int, Floats] | None:
    """The number of late evaluations, and the points of the front before them."""
    spent, table = evidence.record["evaluations"], evidence.evaluated
    if not spent:
        return None
    # A noisy model's front holds means, which are worse than its luckiest single evaluations.
    snapshots = (
        None
        if evidence.is_complete and not evidence.definition.get("noisy")
        else _snapshots(evidence)
    )
    if snapshots is None:
        own = int((~table[KNOWN]).sum()) if KNOWN in table else len(table)
        before = len(table) - int(np.ceil(_LATE * own))
        if evidence.record["format_version"] == 1 and not evidence.is_complete:
            return None
        return int(np.ceil(_LATE * spent)), evidence.F[:before][evidence.feasible[:before]]
    counts = snapshots["_evaluations"].to_numpy()
    at = counts[counts <= (1 - _LATE) * spent].max(initial=0)
    late = spent - int(at) if at else int(np.ceil(_LATE * spent))
    return late, evidence.minimised(snapshots.filter(counts == at).to_pandas())


def _snapshots(evidence: Evidence) -> pa.Table:
    if evidence.result.folder is None:
        return None
    try:
        return StoredRun(evidence.result.folder).table("snapshots")
    except DamagedError:
        return None


def _change(evidence: Evidence, late: int, points: Floats) -> tuple[int, float, float]:
    """`late`, the growth of the hypervolume, and the mean advance."""
    if not len(points):
        return late, np.inf, np.inf
    points, front = points[front_of(points)], evidence.minimised(evidence.front)
    box = np.array([front.min(axis=0), front.min(axis=0) + evidence.scale])
    before, now = (metrics.hypervolume(each, box) for each in (points, front))
    advance = float(np.maximum(-evidence.gaps(points), 0).mean())
    return late, max(1 - before / now, 0.0) if now else 0.0, advance


def _gain(evidence: Evidence, growth: float, advance: float) -> str:
    if len(evidence.objectives) == 1:
        name = evidence.objectives[0]
        return f"{name} improved by {evidence.amount(name, advance * evidence.scale[0], 2)}"
    return (
        f"it advanced by {number(100 * advance, 2)}% of its range on average, and gained "
        f"{number(100 * growth, 2)}% of its hypervolume"
    )
