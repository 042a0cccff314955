"""The text of `python -m bnb_ray.run --help`."""

import dataclasses
import importlib.resources
import json
import textwrap
from collections.abc import Iterable
from pathlib import Path

from bnb_ray.settings import DEFAULT_EVALUATIONS, Settings

WIDTH = 100
COMMAND = "python -m bnb_ray.run"
KEYS = {
    "algorithm": "One of the algorithms above",
    "tuning": "One of the tunings above. Or set tuning.leaf.population=100: also root and node,"
    " generations and stall",
    "solver": "What runs the NSGA-II solves: native, pymoo, or pymoo:NAME such as pymoo:smsemoa",
    "evaluations": f"The most evaluations: {DEFAULT_EVALUATIONS:,} by default, unless a tuning"
    " decides",
    "time_limit": "Stop cleanly after this long: seconds, 1h30m or 01:30:00",
    "seed": "The same seed gives the same front, on any number of workers",
    "workers": "Evaluations at once, by default as many as the CPUs allow. With 0, Ray is not used",
    "address": "HOST:PORT of a running Ray cluster, or auto",
    "repeatable": "false: outcomes count as they arrive, and every worker is kept busy",
    "cpus_per_evaluation": "CPUs reserved for each evaluation, and its OpenMP and BLAS threads",
    "gpus_per_evaluation": "GPUs reserved for each evaluation, or a share of one",
    "out": "The run's folder, by default a new one under results/. Giving it again resumes",
    "folders": "Which evaluations keep their files under out: all, front (and failures) or none",
    "start": "Designs to start from: a table's file, or an earlier run's folder",
    "known": "Earlier results, which cost nothing: a file or folder, or a list like [a,b]",
    "related": "Results of a similar model, which only guide the search: as for known",
    "surrogate": "Whether bnb learns models of the outputs. By default, less as the budget grows",
    "tracing": "Whether bnb traces the continuous parts of the front",
    "max_nodes": "The most nodes the tree may have",
    "archive_limit": "The most designs the front holds; beyond it, it is thinned evenly",
    "sample_limit": "The most quick evaluations that paper and nsga2 keep; beyond it, a sample",
    "window": "Solves in flight at once. It shapes the front, as the seed does",
    "evaluation_timeout": "Count a design as failed if the model takes longer than this",
    "retries": "Further tries for a design on which the model failed",
    "outage_timeout": "How long to wait for a model that has stopped working, as without its"
    " licence. By default the time of 100 evaluations, but from 2 minutes to 1 hour",
    "record": "Write every evaluation to the run's folder",
    "checkpoint_every": "The longest time between checkpoints",
    "progress": "Show progress on standard error",
}
EVALUATE = (
    "Run these designs, with no search: a table's file, a run's folder for its front, FOLDER:ID for"
    " one of its designs, or '{R1: 4700, Q: BC547B}'"
)
OPTIONS = {
    "-m, --multirun": "Sweep: run every combination of KEY=A,B and KEY='range(20)'",
    "-cd, --config-dir DIR": "Your own configs; they come before the built-in ones",
    "-cn, --config-name NAME": "The main file there, if it is not config.yaml",
    "-c, --cfg job": "Print the resolved settings and run nothing",
}
EXAMPLES = (
    "problem=brake seed=1 out=results/brake",
    "problem=coupling problem.min_torque=2000 evaluations=1e6 time_limit=10m",
    "problem=truss algorithm=paper tuning=truss_7",
    "problem=custom problem.source=joint.py:problem",
    "-m problem=gear,brake algorithm=bnb,nsga2 seed='range(20)' out=results/sweep",
    "-m seed='range(20)' hydra/launcher=joblib",
    "experiment=smoke out=results/smoke",
)


def help_text(own_configs: Path | None) -> str:
    folders = [Path(str(importlib.resources.files("bnb_ray.conf"))), *filter(None, [own_configs])]

    def group(name: str) -> dict[str, str]:
        files = (file for folder in folders for file in sorted(folder.glob(f"{name}/*.yaml")))
        return {file.stem: _description(file) for file in files}

    defaults = {**dataclasses.asdict(Settings()), "tuning": Settings.tuning.name}
    keys = {
        key if value is None else f"{key}={json.dumps(value)}".replace('"', ""): KEYS[key]
        for key, value in defaults.items()
    }
    keys["evaluate"] = EVALUATE
    sections = {
        "Problems (problem=NAME or FILE.yaml; change a constant with problem.KEY=VALUE)": _table(
            group("problem")
        ),
        "Algorithms": _table(group("algorithm")),
        "Tunings (auto, and the rows of the paper's tables)": _wrapped(", ".join(group("tuning"))),
        "Experiments (experiment=NAME; problem=, algorithm= and seed= narrow one)": _table(
            group("experiment")
        ),
        "Keys, with their defaults": _table(keys),
        "Options": _table(OPTIONS),
        "Examples": [f"  {COMMAND} {example}" for example in EXAMPLES],
        "Exit codes": _wrapped("0 finished or out of time, 1 failed, 2 bad input, 128+N signal N"),
    }
    opening = (
        "Find the Pareto front of a design problem with real, integer and catalogue variables.\n\n"
        f"Usage: {COMMAND} [OPTION...] [KEY=VALUE...]"
    )
    return "\n\n".join([opening, *("\n".join([f"{t}:", *rows]) for t, rows in sections.items())])


def _description(file: Path) -> str:
    """The comment that opens a config file."""
    lines = file.read_text(encoding="utf-8", errors="replace").splitlines()
    first = next((line for line in lines if not line.startswith("# @")), "")
    return first[1:].strip() if first.startswith("#") else ""


def _table(rows: dict[str, str]) -> Iterable[str]:
    width = max(map(len, rows))
    for name, text in rows.items():
        yield from _wrapped(text, f"  {name:{width}}  ") or [f"  {name}"]


def _wrapped(text: str, first: str = "  ") -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=" " * len(first))
