"""Which options the search has hardly tried."""

from collections.abc import Iterator

import numpy as np

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.finding import Finding, listed
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.text import cell, counted
from bnb_ray.analysis.variables import Variable, numbers_of
from bnb_ray.search.facts.findings import DOMINATED, INFEASIBLE, OPTION_FATES
from bnb_ray.storage.options import option_table

# The first designs of a run are poor in the other variables, and say little of their options. So
# tries count only after this share of the evaluations, and after the first feasible design.
_EARLY = 0.25
# An option is hardly tried if it has fewer than `_FAIR` such tries, and fewer than `_MANY` in all.
_FAIR, _MANY = 4, 40
# The search's bound on an option is believed once the option has been tried this often.
_BOUNDED = 3
_STARTED = 4


def untried(evidence: Evidence, commands: Commands) -> Iterator[Finding]:
    """A finding for each choice, catalogue or binary variable with hardly tried options."""
    has_all = evidence.is_complete and len(evidence.evaluated) > 0
    if evidence.record["status"] == "enumerated" or not has_all:
        return
    first = int(evidence.feasible.argmax()) + 1 if evidence.feasible.any() else 0
    # A run that went on from a known front had no early phase. One that ended just after its first
    # feasible design had no late phase, so its last quarter counts.
    late = max(int(_EARLY * len(evidence.evaluated)), min(first, len(evidence.evaluated) * 3 // 4))
    table, front = (
        option_table(evidence.record, evidence.evaluated, evidence.front),
        numbers_of(evidence.variables, evidence.front),
    )
    for place, variable in enumerate(evidence.variables):
        has_options = variable.kind == "binary" or not variable.ordered
        if (
            not has_options
            or variable.count < 2
            or (len(front) and np.isnan(front[:, place]).all())
        ):
            continue
        own, values = table[table["variable"] == variable.name], evidence.V[:, place]
        given_up = own["fate"].isin([OPTION_FATES[DOMINATED], OPTION_FATES[INFEASIBLE]])
        bounded = variable.numbers(own["option"][given_up].tolist())
        tries = []
        for option in [0, 1] if variable.kind == "binary" else variable.options:
            number = variable.numbers([option])[0]
            count, fair = int((values == number).sum()), int((values[late:] == number).sum())
            settled = number in front[:, place] or (number in bounded and count >= _BOUNDED)
            if not settled and fair < _FAIR and count < _MANY:
                tries.append((option, count))
        unseen = int(variable.count) - len(variable.options) if variable.kind == "catalogue" else 0
        labels = own["option"][own["tried"] == 0].tolist() if unseen else []
        tries = sorted([*((label, 0) for label in labels), *tries], key=lambda each: each[1])
        if tries or unseen:
            yield _finding(evidence, commands, variable, tries, unseen - len(labels))


def _finding(
    evidence: Evidence,
    commands: Commands,
    variable: Variable,
    tries: list[tuple[object, int]],
    nameless: int,
) -> Finding:
    """The finding. `nameless` counts the catalogue's rows of which the run has no record."""
    words = [
        f"{cell(option)} ({counted(n, 'evaluation') if n else 'never'})" for option, n in tries
    ]
    message = f"Of the {variable.count:,} options of {variable.name}, "
    if words:
        message += f"{listed(words)} {'was' if len(words) == 1 else 'were'} hardly tried"
    if nameless:
        message += (
            f"{', and ' * bool(words)}{nameless:,} {'was' if nameless == 1 else 'were'} never tried"
        )
    message += (
        ". This run does not rule out such an option: one that was seen only in early, poor "
        "designs may still be the best."
    )
    values = numbers_of(evidence.variables, evidence.typical)[0]
    design = {v.name: v.value(x) for v, x in zip(evidence.variables, values, strict=True)}
    # Another option may make a variable active, for which this design has no value.
    whole = None not in design.values()
    start = [design | {variable.name: option} for option, _ in tries[:_STARTED] if whole]
    step = "Go on, and begin by trying each in a good design:" if start else "Go on:"
    return Finding("untried", variable.name, message, step, commands.going_on("options", start))
