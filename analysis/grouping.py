"""Sorting runs by problem, and within a problem by the settings that differ."""

import hashlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from bnb_ray.analysis.runs import Run, Skipped
from bnb_ray.settings import LEVELS

Item = TypeVar("Item")

EFFORTS = tuple(
    f"tuning.{level}.{size}" for level in LEVELS for size in ("population", "generations", "stall")
)
SETTINGS = (
    "algorithm",
    "tuning",
    *EFFORTS,
    "budget",
    "solver",
    "surrogate",
    "tracing",
    "max_nodes",
    "archive_limit",
    "window",
    "evaluation_timeout",
    "retries",
    "start",
    "known",
    "related",
    "coarse_cost",
)
# These settings do not change a finished front. So they separate groups only if a seed was run
# again with other values.
CIRCUMSTANCES = ("workers", "time_limit", "record")
# The baseline first, as in the paper's table.
ALGORITHM_ORDER = {"nsga2": 0, "paper": 1, "bnb": 2}


@dataclass(frozen=True, eq=False)
class Group:
    """Runs that differ only in their seed."""

    label: str
    settings: dict[str, Any]
    runs: list[Run]


@dataclass(frozen=True, eq=False)
class Study:
    """The runs of one problem, which share its name, constants, definition and model."""

    label: str
    groups: list[Group]

    @property
    def runs(self) -> list[Run]:
        return [run for group in self.groups for run in group.runs]

    @property
    def example(self) -> Run:
        """One of the runs, from which to read what they all share."""
        return self.groups[0].runs[0]


def group_runs(runs: Sequence[Run]) -> tuple[list[Study], list[Skipped]]:
    """The studies, and the runs left out because they repeat another's settings and seed."""
    by_problem = _partition(runs, _identity)
    labels = _problem_labels([same[0] for same in by_problem])
    studies, repeats = [], []
    for label, same_problem in zip(labels, by_problem, strict=True):
        distinct = []
        for first, *others in _partition(same_problem, _values(*SETTINGS, *CIRCUMSTANCES, "seed")):
            distinct.append(first)
            reason = f"the same settings and seed as {first.folder}"
            repeats += [Skipped(other.folder, reason) for other in others]
        studies.append(Study(label, _groups(distinct)))
    return sorted(studies, key=lambda study: _natural(study.label)), repeats


def setting_text(key: str, value: object) -> str:
    """A setting as it is typed on the command line."""
    if isinstance(value, bool) or value is None:
        value = json.dumps(value)
    elif key in ("start", "known", "related"):
        value = str(value)[:8]
    return f"{'evaluations' if key == 'budget' else key}={value}"


def _groups(runs: list[Run]) -> list[Group]:
    keys = list(SETTINGS)
    if len(_partition(runs, _values(*keys, "seed"))) < len(runs):
        keys += CIRCUMSTANCES
    groups = []
    for members in _partition(runs, _values(*keys)):
        settings = {key: members[0].record.get(key) for key in keys}
        members.sort(key=lambda run: run.record["seed"])
        groups.append(Group(_group_label(settings, runs), settings, members))
    return sorted(
        groups,
        key=lambda group: (
            ALGORITHM_ORDER.get(group.settings["algorithm"], len(ALGORITHM_ORDER)),
            _natural(group.label),
        ),
    )


def _group_label(settings: dict[str, Any], runs: list[Run]) -> str:
    words = [settings["algorithm"]]
    if settings["tuning"] not in (None, "auto"):
        words.append(settings["tuning"])
    # A tuning's name stands for its values, unless they were overridden in some runs.
    same_tuning = [run for run in runs if run.record.get("tuning") == settings["tuning"]]
    for key, value in settings.items():
        rivals = same_tuning if key in EFFORTS else runs
        differs = any(run.record.get(key) != value for run in rivals)
        if differs and value is not None and key not in ("algorithm", "tuning"):
            words.append(setting_text(key, value))
    return " ".join(words)


def _identity(run: Run) -> str:
    # A built-in model counts as the same in every release, even if its code has changed.
    model = "builtin" if run.record["builtin"] else run.record.get("model_hash")
    # 2000 and 2000.0 are the same constant.
    constants = json.loads(json.dumps(run.constants), parse_float=_whole_or_float)
    return json.dumps([run.record["problem"], constants, run.definition, model], sort_keys=True)


def _whole_or_float(text: str) -> float:
    return int(float(text)) if float(text).is_integer() else float(text)


def _problem_labels(examples: list[Run]) -> list[str]:
    labels = []
    for run in examples:
        name = run.record["problem"]
        namesakes = [other.constants for other in examples if other.record["problem"] == name]
        differing = [
            setting_text(key, value)
            for key, value in run.constants.items()
            if any(constants.get(key) != value for constants in namesakes)
        ]
        labels.append(f"{name} ({', '.join(differing)})" if differing else name)
    uses = Counter(labels)
    return [
        f"{label} (version {hashlib.sha256(_identity(run).encode()).hexdigest()[:6]})"
        if uses[label] > 1
        else label
        for label, run in zip(labels, examples, strict=True)
    ]


def _values(*keys: str) -> Callable[[Run], Hashable]:
    return lambda run: tuple(run.record.get(key) for key in keys)


def _partition(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    parts: defaultdict[Hashable, list[Item]] = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return list(parts.values())


def _natural(label: str) -> list[tuple[str, float]]:
    """A sort key under which 9 comes before 10."""
    pieces = re.findall(r"(\D*)(\d+(?:\.\d+)?)?", label)
    return [(word, float(digits or -1)) for word, digits in pieces]
