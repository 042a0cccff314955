"""The settings of a run. They are also Hydra's schema, so each default is stated only here."""

import dataclasses
import importlib.resources
import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bnb_ray.errors import InputError, unknown

FOLDERS = ("all", "front", "none")
ALGORITHMS = ("bnb", "paper", "nsga2")
# `pymoo` is pymoo's NSGA-II; `pymoo:NAME` is another of its multi-objective algorithms.
SOLVERS = (
    "native",
    "pymoo",
    "pymoo:nsga3",
    "pymoo:unsga3",
    "pymoo:smsemoa",
    "pymoo:spea2",
    "pymoo:rvea",
    "pymoo:agemoea",
    "pymoo:agemoea2",
    "pymoo:ctaea",
    "pymoo:moead",
)
LEVELS = ("root", "node", "leaf")
DEFAULT_EVALUATIONS = 100_000
# Counts and seeds are stored as 64-bit integers.
LARGEST_COUNT = 2**63 - 1
# Ranking three or more objectives takes time quadratic in the population.
LARGEST_POPULATION = 100_000


@dataclass(frozen=True)
class Effort:
    """The size of the NSGA-II solves at one level of the tree. None leaves it to the search."""

    population: int | None = None
    generations: int | None = None
    stall: int | None = None


@dataclass(frozen=True)
class Tuning:
    """Effort at the root, at inner nodes and at leaves."""

    name: str = "auto"
    root: Effort = Effort()
    node: Effort = Effort()
    leaf: Effort = Effort()


@dataclass(frozen=True)
class Settings:
    """Checked settings; build them with `checked_settings`. `minimize` documents each one."""

    algorithm: str = "bnb"
    tuning: Tuning = Tuning()
    solver: str = "native"
    evaluations: int | None = None
    time_limit: float | None = None
    seed: int = 0
    workers: int | None = None
    address: str | None = None
    repeatable: bool = True
    cpus_per_evaluation: int | None = None
    gpus_per_evaluation: float = 0.0
    out: str | None = None
    folders: str = "all"
    start: Any = None
    known: Any = None
    related: Any = None
    surrogate: bool | None = None
    tracing: bool = True
    max_nodes: int | None = None
    archive_limit: int | None = None
    sample_limit: int | None = None
    window: int = 8
    evaluation_timeout: float | None = None
    retries: int = 0
    outage_timeout: float | None = None
    record: bool = False
    checkpoint_every: float = 60.0
    progress: bool = True


def checked_settings(given: Mapping[str, Any]) -> Settings:
    """Build `Settings` from values as users type them, such as `1e5` or `1h30m`.

    Raises InputError if a key or a value is wrong.
    """
    defaults = {field.name: field.default for field in dataclasses.fields(Settings)}
    _refuse_unknown_keys("", given, list(defaults))
    values = {**defaults, **given}
    for key, names in (("algorithm", ALGORITHMS), ("solver", SOLVERS), ("folders", FOLDERS)):
        if values[key] not in names:
            raise unknown(key, values[key], names)
    checks = {
        "tuning": lambda _, value: _tuning(value),
        "evaluations": _count_from(1),
        "time_limit": _seconds,
        "seed": _count_from(0),
        "workers": _count_from(0),
        "address": _text,
        "repeatable": _flag,
        "cpus_per_evaluation": _count_from(1),
        "gpus_per_evaluation": _gpus,
        "out": _text,
        "surrogate": _flag,
        "tracing": _flag,
        "max_nodes": _count_from(1),
        "archive_limit": _count_from(2),
        "sample_limit": _count_from(1_000),
        "window": _count_from(1),
        "evaluation_timeout": _seconds,
        "retries": _count_from(0),
        "outage_timeout": _seconds,
        "record": _flag,
        "checkpoint_every": _seconds,
        "progress": _flag,
    }
    for key, check in checks.items():
        if values[key] is not None or defaults[key] is not None:
            values[key] = check(key, values[key])
    settings = Settings(**values)
    if settings.workers == 0 and settings.address is not None:
        raise InputError(
            "workers=0 runs without Ray, but address names a Ray cluster: remove one of the two"
        )
    if settings.workers == 0 and settings.gpus_per_evaluation:
        raise InputError(
            "workers=0 runs without Ray, but only Ray can reserve gpus_per_evaluation: "
            "remove one of the two"
        )
    if settings.record and settings.out is None:
        raise InputError("record=True writes every evaluation to the run's folder: set out")
    return settings


def tuning_names() -> list[str]:
    """The named tunings: `auto` and the rows of the paper's parameter tables."""
    files = (importlib.resources.files("bnb_ray.conf") / "tuning").iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def _tuning(given: object) -> Tuning:
    if isinstance(given, Tuning):
        given = dataclasses.asdict(given)
    if isinstance(given, str):
        import yaml

        if given not in tuning_names():
            raise unknown("tuning", given, tuning_names())
        file = importlib.resources.files("bnb_ray.conf") / "tuning" / f"{given}.yaml"
        given = yaml.safe_load(file.read_text(encoding="utf-8"))
    if not isinstance(given, Mapping):
        raise InputError(
            f"tuning={given!r}: give a name, or a mapping like {{'leaf': {{'population': 50}}}}"
        )
    _refuse_unknown_keys("tuning.", given, ["name", *LEVELS])
    efforts = {level: _effort(f"tuning.{level}", given.get(level, {})) for level in LEVELS}
    return Tuning(str(given.get("name", Tuning.name)), **efforts)


def _effort(key: str, given: object) -> Effort:
    if not isinstance(given, Mapping):
        raise InputError(f"{key}={given!r}: set {key}.population, .generations or .stall")
    checks = {
        "population": _count_from(2, LARGEST_POPULATION),
        "generations": _count_from(1),
        "stall": _count_from(1),
    }
    _refuse_unknown_keys(f"{key}.", given, list(checks))
    return Effort(
        **{
            name: checks[name](f"{key}.{name}", value)
            for name, value in given.items()
            if value is not None
        }
    )


def _refuse_unknown_keys(prefix: str, given: Mapping[str, Any], known: list[str]) -> None:
    for key in given:
        if key not in known:
            raise unknown("key", f"{prefix}{key}", [prefix + name for name in known])


def _count_from(least: int, most: int = LARGEST_COUNT) -> Any:
    def check(key: str, value: Any) -> int:
        number = value
        if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d+)?", value):
            number = float(value)
        if not (_is_finite(number) and number == int(number) and number >= least):
            raise InputError(f"{key}={value!r}: give a whole number, {least} or more")
        if number > most:
            raise InputError(f"{key}={value!r} is too large: give {most:,} at most")
        return int(number)

    return check


def _gpus(key: str, value: Any) -> float:
    # Ray shares a GPU in parts down to this size, and never joins parts of several GPUs.
    if not (_is_finite(value) and (1e-4 <= value < 1 or value == int(value) >= 0)):
        raise InputError(f"{key}={value!r}: give a whole number, or a share of one GPU like 0.25")
    return float(value)


def _seconds(key: str, value: Any) -> float:
    seconds: Any = _parse_duration(value) if isinstance(value, str) else value
    if not (_is_finite(seconds) and seconds > 0):
        raise InputError(
            f"{key}={value!r}: give a positive time, in seconds or like 1h30m or 01:30:00"
        )
    return float(seconds)


def _parse_duration(text: str) -> float | None:
    number = r"(\d+(?:\.\d*)?)"
    with_units = rf"(?:{number}d)?(?:{number}h)?(?:{number}m(?:in)?)?(?:{number}s?)?"
    # Two fields would be ambiguous: SLURM reads 1:30 as minutes and seconds, most people as hours.
    clock = r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)"
    match = re.fullmatch(with_units, text.replace(" ", "")) or re.fullmatch(clock, text)
    if match is None:
        return None
    units = (86_400, 3_600, 60, 1)
    return sum(float(part or 0) * unit for part, unit in zip(match.groups(), units, strict=True))


def _is_finite(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)


def _flag(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key}={value!r}: give true or false")
    return value


def _text(key: str, value: object) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value:
        raise InputError(f"{key}={value!r}: give non-empty text (quote it if it is a number)")
    return value
