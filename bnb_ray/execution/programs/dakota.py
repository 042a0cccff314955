"""Dakota's file protocol: a driver is called with a parameters file and a results file."""

import numbers
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.execution.programs import values
from bnb_ray.execution.programs.results import text_of
from bnb_ray.execution.programs.running import last_lines
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.evaluation.outputs import NOT_FOUND, DesignError, OutputError
from bnb_ray.problem.statement import Statement, Variable, variable_columns
from bnb_ray.problem.texts import stable_repr
from bnb_ray.problem.variables import Choice, Real

PARAMETERS, RESULTS = "params.in", "results.out"
# Dakota lists the variables by kind, in this order.
_CONTINUOUS, _INTEGER_RANGE, _INTEGER_SET, _STRING_SET, _REAL_SET = range(5)
# This matches gradients and Hessians, which a driver may write although we do not ask for them.
_DERIVATIVES = re.compile(r"(?<![^\s\d.])\[+[^\[\]]*\]+")


def responses_of(problem: Statement, cheap: Collection[str]) -> list[str]:
    """The responses in Dakota's order: objectives, inequalities, equalities, kept outputs."""
    if problem.derived is not None:
        raise OutputError(
            "with derived, the problem does not say which responses the driver writes: "
            "list their names in the Program's read"
        )
    limits = problem.constraints
    constraints = sorted(limits, key=lambda name: limits[name][0] == limits[name][1])
    names = dict.fromkeys([*problem.objectives, *constraints, *problem.keep])
    return [name for name in names if name not in cheap]


def parameters(
    problem: Statement, design: Mapping[str, Any], responses: list[str], number: int
) -> str:
    """The text of the parameters file."""
    entries = []
    for name, variable in problem.variables.items():
        if isinstance(variable, Catalogue):
            given = [design[name][variable.label]]
        else:
            given = np.ravel(design[name]).tolist() if variable.size else [design[name]]
        columns = zip(variable_columns(name, variable), given, strict=True)
        entries += [(_kind(variable), column, value) for column, value in columns]
    entries.sort(key=lambda entry: entry[0])
    continuous = [name for kind, name, _ in entries if kind == _CONTINUOUS]
    lines = [(len(entries), "variables"), *((_spelt(k, value), name) for k, name, value in entries)]
    lines += [
        (len(responses), "functions"),
        *((1, f"ASV_{i}:{n}") for i, n in enumerate(responses, 1)),
    ]
    lines += [(len(continuous), "derivative_variables")]
    lines += [(i, f"DVV_{i}:{name}") for i, name in enumerate(continuous, 1)]
    lines += [(0, "analysis_components"), (number, "eval_id"), (0, "metadata")]
    for value, tag in lines:
        if re.search(r"\s", tag) or re.search(r"[\r\n]|^$", str(value)):
            wrong = (
                f"the name {tag!r} has a space" if re.search(r"\s", tag) else f"{tag} is {value!r}"
            )
            raise OutputError(f"{wrong}, which Dakota's parameters file cannot hold: rename it")
    return "".join(f"{value:>43} {tag}\n" for value, tag in lines)


def results(folder: Path, responses: list[str]) -> dict[str, float]:
    """Read the results file, in which each value may have a label. Raises DesignError."""
    text, found, labels, labelled = text_of(folder / RESULTS), [], [], True
    if text is not None and text.lstrip().lower().startswith("fail"):
        raise DesignError(f"the driver wrote fail in {RESULTS}", last_lines(folder, [RESULTS]))
    why = f"there is no file {RESULTS}" if text is None else None
    for word in _DERIVATIVES.sub(" ", text or "").split():
        if (value := values.number(word)) is not None:
            found.append(value)
        elif labelled or re.match(r"[-+.]?\d", word):
            why = why or f"{RESULTS} has {word!r:.40} where a number should be"
        else:
            labels.append(word)
        labelled = value is None
    if why is None and len(found) != len(responses):
        why = (
            f"{RESULTS} has {len(found)} values, for the {len(responses)} of {', '.join(responses)}"
        )
    if why is not None:
        raise DesignError(f"{NOT_FOUND} the responses: {why}", last_lines(folder, [RESULTS]))
    # Dakota ignores labels, because its user has stated the order. Ours has not, so labels are used
    # if they name all the responses.
    return dict(
        zip(labels if sorted(labels) == sorted(responses) else responses, found, strict=True)
    )


def _kind(variable: Variable) -> int:
    if isinstance(variable, Real):
        return _CONTINUOUS if variable.step is None else _REAL_SET
    if not isinstance(variable, Choice):
        return _STRING_SET if isinstance(variable, Catalogue) else _INTEGER_RANGE
    for kind, types in ((_INTEGER_SET, numbers.Integral), (_REAL_SET, numbers.Real)):
        if all(isinstance(option, types) for option in variable.options):
            return kind
    return _STRING_SET


def _spelt(kind: int, value: Any) -> Any:
    if kind in (_CONTINUOUS, _REAL_SET):
        # This gives 17 digits. Dakota's own 16 are too few to read every number back exactly.
        return f"{value:.16e}"
    if kind == _STRING_SET:
        return value if isinstance(value, str) else stable_repr(value)
    return int(value)
