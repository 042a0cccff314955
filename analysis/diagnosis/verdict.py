"""All findings on a run, and `diagnose`."""

from collections.abc import Iterator

import pandas as pd

from bnb_ray.analysis.diagnosis.bounds import on_bounds
from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.failures import failing
from bnb_ray.analysis.diagnosis.finding import Finding
from bnb_ray.analysis.diagnosis.limits import binding
from bnb_ray.analysis.diagnosis.options import untried
from bnb_ray.analysis.diagnosis.progress import progress
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.predicting.output import FEWEST_DESIGNS
from bnb_ray.analysis.text import counted
from bnb_ray.storage.result import Result

# The report opens with one of these if the front is not moving. They name no fault, so `diagnose`
# omits them.
_ALL_CLEAR = ("paused", "proven")


def diagnose(run: Result | Folder) -> pd.DataFrame:
    """What holds a run's front back or casts doubt on it, from a `Result` or a folder.

    Returns:
        A row for each finding: its `kind`, the `name` of the variable or output that it is about,
        and a `message` that ends with the next step. The kinds are `moving`, `infeasible`,
        `untried`, `failing`, `binding`, `bound` and `unpredictable`. An empty table does not show
        that the front is the true one.

    Raises:
        InputError: `run` is neither a `Result` nor the folder of one run.
    """
    evidence = Evidence(run)
    rows = [
        (each.kind, each.name, " ".join(filter(None, (each.message, each.step, each.command))))
        for each in findings(Models(evidence), Commands(evidence))
        if each.kind not in _ALL_CLEAR
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "message"], dtype=object)


def findings(models: Models, commands: Commands) -> list[Finding]:
    """All findings on the run. The first always says whether the front was moving."""
    evidence = models.evidence
    return [
        progress(evidence, commands),
        *untried(evidence, commands),
        *failing(evidence, commands),
        *binding(models, commands),
        *on_bounds(models, commands),
        *_unpredictable(models, commands),
    ]


def _unpredictable(models: Models, commands: Commands) -> Iterator[Finding]:
    evidence = models.evidence
    if evidence.record["status"] == "enumerated":
        return
    for name in (each for each in models.covered if not models[each].predictable):
        model, message = models[name], f"{name} cannot be predicted from this run: "
        if model.designs < FEWEST_DESIGNS or not model.explained >= 0:
            message += f"only {counted(model.designs, 'evaluation')} gave it a value."
            yield Finding("unpredictable", name, message)
            continue
        message += (
            f"its surrogate explains {model.explained:.0%} of its variance in cross-validation. It "
            "may be noisy, jump, or need more evaluations, and the search had little to guide it."
        )
        command = commands.again(evidence.ids(evidence.typical)[0])
        step = "To tell whether it is noise, run a design again and compare:" * bool(command)
        yield Finding("unpredictable", name, message, step, command)
