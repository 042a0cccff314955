"""A job: one run of the command line, with its checked settings and its folder's name."""

import dataclasses
import hashlib
import json
import re
import secrets
import signal
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bnb_ray.cli import declared
from bnb_ray.errors import InputError, ModelError, unknown
from bnb_ray.execution.stopping import Interrupted
from bnb_ray.settings import Settings, checked_settings

if TYPE_CHECKING:
    from bnb_ray.problem.problem import Problem
    from bnb_ray.storage.result import Result

FAILED = 1
BAD_INPUT = 2
# As in the shell: a command stopped by signal N exits with 128 + N.
SIGNALLED = 128
# The keys of a problem's config that are not arguments of its factory.
PROBLEM_KEYS = ("name", "source", "integers")
BUILT_IN = "bnb_ray.problems."
# These keys say how and where a run is done, and not what it finds. So a sweep may be repeated with
# other values for them.
CIRCUMSTANCES = (
    "workers",
    "address",
    "repeatable",
    "cpus_per_evaluation",
    "gpus_per_evaluation",
    "time_limit",
    "outage_timeout",
    "sample_limit",
    "folders",
    "checkpoint_every",
    "progress",
    "out",
)
# The longest name of a job's folder. It is readable, and far below the limit of 255 bytes.
LONGEST_NAME = 80


@dataclass(frozen=True)
class Job:
    """One run of the command line.

    Attributes:
        changes: By dotted key, the values that differ from the defaults and from the named tuning
            and problem.
        file: The YAML file that states the problem, if it is the user's own.
        designs: If they are given, these designs are evaluated, and there is no search.
        stated_by: The words of a command line that states the same problem.
    """

    problem: dict[str, Any]
    settings: Settings
    changes: dict[str, Any]
    file: str | None = None
    designs: Any = None
    stated_by: tuple[str, ...] = ()

    def with_settings(self, **values: Any) -> "Job":
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, **values))

    def name(self, also: Iterable[str] = ()) -> str:
        """The name of the job's folder, which spells out its settings.

        It leaves out the `CIRCUMSTANCES`, except those in `also`. If the settings cannot be spelt
        out in a few safe, lower-case characters, the name ends in a digest.
        """
        settings = self.settings
        tuning = [] if settings.tuning.name == Settings.tuning.name else [settings.tuning.name]
        changes = {**self.changes, **{key: getattr(settings, key) for key in also}}
        source = changes.pop("problem.source", None)
        parts = [
            self.problem["name"],
            settings.algorithm,
            *tuning,
            *(f"{key.partition('.')[2] or key}_{_spelt(changes[key])}" for key in sorted(changes)),
            f"seed_{settings.seed}",
        ]
        plain = all(re.fullmatch(r"[a-z0-9][a-z0-9_.]*", part) for part in parts)
        # Without its prefix, a problem's key could be taken for a setting.
        clash = any(f"problem.{key}" in changes for key in vars(settings))
        if plain and not clash and source is None and len("-".join(parts)) <= LONGEST_NAME:
            return "-".join(parts)
        digest = hashlib.sha256(json.dumps([parts, source, sorted(changes)]).encode()).hexdigest()
        if parts[0] == "custom":
            parts[0] = Path(str(source).rpartition(":")[0]).name.removesuffix(".py")
        safe = re.sub(r"[^A-Za-z0-9_.-]+", "_", "-".join(parts)).lstrip("._-")
        return f"{safe[: LONGEST_NAME - 11]}-{digest[:10]}"


def checked_job(config: Mapping[str, Any], named: Mapping[str, Any], file: str | None) -> Job:
    """The checked job for `config`. `named` is the config before any key was overridden."""
    given = dict(config)
    problem = _checked_problem(given.pop("problem"), named["problem"])
    designs = given.pop("evaluate", None)
    # A run from the command line always has a folder. Its name is not known yet, so a placeholder
    # is checked.
    settings = checked_settings({**given, "out": "results"})
    defaults = checked_settings({"tuning": named["tuning"]})
    before = _flattened({**dataclasses.asdict(defaults), "problem": named["problem"]})
    after = _flattened({**dataclasses.asdict(settings), "problem": problem})
    always_named = ("problem.name", "algorithm", "tuning.name", "seed")
    changes = {
        key: value
        for key, value in after.items()
        if key not in (*CIRCUMSTANCES, *always_named) and (key, value) not in before.items()
    }
    return Job(problem, settings, changes, file, designs)


def _checked_problem(problem: object, named: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(problem, dict):
        raise InputError(f"problem: {problem!r} in a config file: choose it in the defaults list")
    if declared.is_declared(problem):
        declared.check_keys(problem, named)
        return {**problem, "name": str(problem["name"])}
    if str(named.get("source")).startswith(BUILT_IN):
        if problem.get("source") != named["source"]:
            raise InputError(f"problem.source={problem['source']!r} goes with problem=custom")
        constants = [f"problem.{key}" for key in named if key not in PROBLEM_KEYS]
        for key in problem.keys() - named.keys():
            if not constants:
                raise InputError(f"unknown key 'problem.{key}': {named['name']} has no constants")
            raise unknown("key", f"problem.{key}", constants)
    if not isinstance(problem.get("source"), str):
        raise InputError(
            f"problem.source={problem.get('source')!r}: say where your problem is,"
            " like problem.source=joint.py:problem"
        )
    if not isinstance(problem.get("integers", []), list):
        raise InputError(f"problem.integers={problem['integers']!r}: give a list, like [0,2]")
    return {**problem, "name": str(problem["name"])}


def _flattened(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The leaves of nested mappings, by dotted key."""
    leaves: dict[str, Any] = {}
    for key, value in nested.items():
        inner = isinstance(value, Mapping) and value
        leaves |= _flattened(value, f"{prefix}{key}.") if inner else {f"{prefix}{key}": value}
    return leaves


def _spelt(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, sort_keys=True, default=repr)


def new_folder(label: str) -> Path:
    """A new path under results/. It sorts by time, and no other run will choose it."""
    return Path("results", f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}")


def problem_of(job: Job) -> "Problem":
    from bnb_ray.problem.loading import load_problem

    if declared.is_declared(job.problem):
        return declared.declared_problem(job.problem, job.file)
    arguments = {key: value for key, value in job.problem.items() if key not in PROBLEM_KEYS}
    return load_problem(job.problem["source"], arguments, job.problem.get("integers", ()))


def perform(job: Job) -> "Result":
    from bnb_ray.execution.backends.ray.cluster.connection import warming_up

    with warming_up(job.settings):
        problem = problem_of(job)

        from bnb_ray.study.minimize import run

        return run(problem, job.settings, job.problem, stated_by=job.stated_by)


def exit_code(result: "Result") -> int:
    if result.status == "interrupted":
        return SIGNALLED + int(result.run["signal"])
    return FAILED if result.status == "outage" else 0


def reported(action: Callable[[], int], label: str = "") -> int:
    """Run the `action` and return its exit code. An error is printed, and has its own code."""
    try:
        return action()
    except (InputError, ModelError, OSError) as error:
        print(f"error: {label}{error}", file=sys.stderr, flush=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt as stop:
        number = stop.number if isinstance(stop, Interrupted) else signal.SIGINT
        print(f"{label}stopped by {signal.Signals(number).name}", file=sys.stderr, flush=True)
        return SIGNALLED + number


def interrupt(number: int) -> None:
    raise Interrupted(number)
