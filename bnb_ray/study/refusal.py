"""The message that refuses a folder which holds another run, and says how to reuse that run."""

import dataclasses
import itertools
import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from bnb_ray.settings import Settings

# The message names this many differences.
_NAMED = 3
# The settings that an `Optimizer` takes, beside `known` and `out`.
_CAMPAIGN_KEYS = ("evaluations", "seed", "start", "related", "surrogate")


def refusal(settings: Settings, differences: Sequence[str], campaign: bool) -> str:
    """The message, given the `differences` between the stored run and the one asked for."""
    old, more = str(settings.out), len(differences) - _NAMED
    named = "; ".join(differences[:_NAMED]) + f", and {more} more" * (more > 0)
    head = f"out={old} holds another run ({named})"
    if differences[0].startswith("problem was "):
        reuse = f"If this is its problem under a new name, add known={old!r}"
        return f"{head}: name another folder. {reuse}"
    new, given = _unused_name(old), settings.known
    others = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    paths = [os.fspath(each) for each in others if isinstance(each, str | os.PathLike)]
    if len(paths) < len(others):
        known = f"[{old!r}, {'*' * isinstance(given, list | tuple)}known]"
    else:
        known = repr(sources if len(sources := list(dict.fromkeys([old, *paths]))) > 1 else old)
    arguments = ", ".join([*_arguments(settings, campaign), f"known={known}", f"out={new!r}"])
    call = f"{'Optimizer' if campaign else 'minimize'}(problem, {arguments})"
    text = f"{head}. To resume it, give the same problem and settings. To start a new run that "
    text += f"reuses its results, call {call}"
    if campaign or len(paths) < len(others):
        return text
    listed = known if known.startswith("[") or "," in old else old
    return f"{text}, or add to the command: {shlex.join([f'known={listed}', f'out={new}'])}"


def _arguments(settings: Settings, campaign: bool) -> list[str]:
    """The other arguments that are not at their defaults."""
    arguments = []
    for field in dataclasses.fields(Settings):
        key, value = field.name, getattr(settings, field.name)
        if key in ("known", "out") or value is None or (campaign and key not in _CAMPAIGN_KEYS):
            continue
        if key in ("start", "related"):
            is_path = isinstance(value, str | os.PathLike)
            arguments.append(f"{key}={os.fspath(value)!r}" if is_path else f"{key}={key}")
        elif value != field.default:
            arguments.append(f"{key}={dataclasses.asdict(value) if key == 'tuning' else value!r}")
    return arguments


def _unused_name(out: str) -> str:
    """A folder beside `out` that does not exist yet."""
    path = Path(out) if Path(out).name not in ("", "..", "~") else Path(out).expanduser().resolve()
    names = (f"{path}-{number}" for number in itertools.count(2))
    return next(name for name in names if not Path(name).expanduser().exists())
