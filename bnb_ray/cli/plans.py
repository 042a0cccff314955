"""Turning the values that were given for each key into the jobs of a command."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bnb_ray.cli.jobs import Job
from bnb_ray.errors import InputError

# The values that were given for each key. A key with several makes a sweep.
Axes = dict[str, list[Any]]
SELECTORS = ("problem", "algorithm", "tuning")
# A sweep has at most this many jobs, since each gets a folder and all are checked before the first
# starts.
MOST_JOBS = 100_000


@dataclass(frozen=True)
class Plan:
    """What a command asks for. `label` names its folder if `out` is None."""

    jobs: list[Job]
    out: Path | None
    label: str
    is_sweep: bool

    def configs(self) -> list[dict[str, Any]]:
        """Each job's resolved settings, as plain data."""
        out = self.out and str(self.out)
        return [{"problem": job.problem, **asdict(job.settings), "out": out} for job in self.jobs]


def combinations(grids: Sequence[Axes]) -> list[dict[str, Any]]:
    """Every choice of one value for each key, grid by grid. The last key varies fastest."""
    if sum(math.prod(map(len, grid.values())) for grid in grids) > MOST_JOBS:
        raise InputError(f"the sweep has more than {MOST_JOBS:,} jobs: split it")
    return [
        dict(zip(grid, values, strict=True))
        for grid in grids
        for values in itertools.product(*grid.values())
    ]


def narrowed(name: str, rows: Sequence[Axes], given: Axes) -> list[Axes]:
    """An experiment's rows, as changed by the keys `given` on the command line.

    The `SELECTORS` choose among the rows, and any other key overrules their values.
    """
    chosen = {key: values for key, values in given.items() if key in SELECTORS}
    for key, values in chosen.items():
        offered = dict.fromkeys(str(value) for row in rows for value in row.get(key, ()))
        for value in values:
            if offered and str(value) not in offered:
                raise InputError(
                    f"experiment={name} has no job with {key}={value}: choose from"
                    f" {', '.join(offered)}, or drop experiment"
                )
    kept = [
        {key: [v for v in values if v in chosen.get(key, values)] for key, values in row.items()}
        for row in rows
    ]
    if not any(all(row.values()) for row in kept):
        keys = " and ".join(key for key in chosen if any(key in row for row in rows))
        raise InputError(f"experiment={name} has no job with that {keys} together: drop one")
    return [given | {k: v for k, v in row.items() if k in chosen or k not in given} for row in kept]


def with_values(config: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a nested config with the value at each dotted key set. Mappings are merged."""
    changed = copy.deepcopy(dict(config))
    for key, value in values.items():
        *path, last = key.split(".")
        section = changed
        for part in path:
            section = section.setdefault(part, {})
            if not isinstance(section, dict):
                raise InputError(f"unknown key {key!r}: {part} is one value, so write {part}=VALUE")
        merge = isinstance(value, dict) and isinstance(section.get(last), dict)
        section[last] = with_values(section[last], value) if merge else value
    return changed
