"""The next steps as commands to copy: for the shell if the run began there, or in Python."""

import itertools
import json
import shlex
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bnb_ray.analysis.evidence import Evidence, Limit
from bnb_ray.cli.words import override
from bnb_ray.settings import Settings
from bnb_ray.storage.folder import CONFIG
from bnb_ray.storage.migrations.format_2.results import was_told

# These settings are carried over, because the model needs them to run as it did.
_CARRIED = (
    "workers",
    "cpus_per_evaluation",
    "gpus_per_evaluation",
    "evaluation_timeout",
    "retries",
)


class Commands:
    """The commands that follow up on a run. None of them changes the run's folder."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._record = evidence, evidence.record
        folder = evidence.result.folder
        self._folder = None if folder is None else folder.absolute()
        self._is_campaign = "hosts" in self._record and was_told(self._record)
        # The keys of the command that each folder was suggested for.
        self._suggested: dict[Path, str] = {}

    def going_on(
        self, label: str, start: Sequence[Mapping[str, Any]] = (), limit: Limit | None = None
    ) -> str:
        """The command for a new run with all of this one's results, and half its evaluations.

        That run begins with the designs `start`. It has the changed `limit` if `can_change` allows.
        """
        keys = {"known": self._source, "evaluations": max(self._record["evaluations"] // 2, 30)}
        if start and all(name.isidentifier() and name.isascii() for name in start[0]):
            keys["start"] = list(start)
        if limit is not None and self.can_change(limit):
            ends = [float(end) if np.isfinite(end) else None for end in (limit.lower, limit.upper)]
            keys[f"problem.constraints.{self._output_of(limit)}"] = ends
        return self._search(keys | self._out(label, keys))

    def can_change(self, limit: Limit) -> bool:
        """Whether the command line can set this limit, as it can for a problem in YAML."""
        name, stated = self._output_of(limit), self._problem.get("constraints")
        in_yaml = "source" not in self._problem and isinstance(stated, dict) and name in stated
        return bool(in_yaml and self._words and name.isidentifier() and name.isascii())

    def another_seed(self) -> str:
        seed = self._record["seed"] + 1
        keys = {"seed": seed, "evaluations": self._record["evaluations"]}
        return self._search(keys | self._out(f"seed-{seed}", keys))

    def again(self, number: int | str | None) -> str:
        """The command that evaluates the design with this id. Without a model or id it is empty."""
        if number is None or self._is_campaign:
            return ""
        if self._words:
            return self._shell({"evaluate": f"{self._folder}:{number}", **self._carried})
        run = "result" if self._folder is None else f"bnb_ray.load({str(self._folder)!r})"
        return f"bnb_ray.evaluate(problem, {run}.evaluated.query('_id == {number}'))"

    def _search(self, keys: dict[str, Any]) -> str:
        if self._words:
            return self._shell(keys | self._carried)
        keys |= {} if self._is_campaign else self._carried
        given = (
            f"{k}={'result' if v is self._evidence.result else repr(v)}" for k, v in keys.items()
        )
        function = "Optimizer" if self._is_campaign else "minimize"
        return f"bnb_ray.{function}(problem, {', '.join(given)})"

    def _shell(self, keys: Mapping[str, Any]) -> str:
        words = (override(key, value) for key, value in keys.items())
        return shlex.join(["python", "-m", "bnb_ray.run", *self._words, *words])

    def _out(self, label: str, keys: Mapping[str, Any]) -> dict[str, str]:
        """A folder beside the run's that neither exists nor was suggested for other `keys`."""
        if self._folder is None:
            return {}
        names = (f"{self._folder.name}-{label}{f'-{n}' * (n > 1)}" for n in itertools.count(1))
        beside = (self._folder.resolve().parent / name for name in names)
        new, use = (path for path in beside if not path.exists()), repr(keys)
        return {"out": str(next(p for p in new if self._suggested.setdefault(p, use) == use))}

    def _output_of(self, limit: Limit) -> str:
        stated = self._evidence.definition["constraints"]
        return str(
            next(each.get("of", limit.name) for each in stated if each["name"] == limit.name)
        )

    @property
    def _source(self) -> Any:
        return self._evidence.result if self._folder is None else str(self._folder)

    @cached_property
    def _carried(self) -> dict[str, Any]:
        values = {key: self._record.get(key) for key in _CARRIED}
        return {k: v for k, v in values.items() if v is not None and v != getattr(Settings, k)}

    @cached_property
    def _problem(self) -> dict[str, Any]:
        """The problem as `config.yaml` has it, if that can be read."""
        if self._folder is None:
            return {}
        try:
            return dict(yaml.safe_load((self._folder / CONFIG).read_bytes())["problem"])
        except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError):
            return {}

    @cached_property
    def _words(self) -> list[str]:
        """The command line's words that state the problem. It is empty if none can."""
        if self._folder is None or self._is_campaign:
            return []
        if "stated_by" in self._record:
            return list(json.loads(self._record["stated_by"]))
        # Earlier releases stored no words, but their problems all had a source.
        problem = {k: v for k, v in self._problem.items() if k != "name" and v != []}
        if "source" not in problem:
            return []
        if self._record["builtin"]:
            del problem["source"]
        first = [f"problem={self._record['problem']}"] * bool(self._record["builtin"])
        return [*first, *(override(f"problem.{key}", value) for key, value in problem.items())]
