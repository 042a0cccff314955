"""A problem that is stated in YAML alone, with a `Program` for its model."""

import difflib
import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from bnb_ray.errors import InputError, unknown

if TYPE_CHECKING:
    from bnb_ray.problem.problem import Problem
    from bnb_ray.problem.statement import Variable

KEYS = (
    *("name", "program", "variables", "minimize", "maximize", "constraints", "keep", "noisy"),
    *("equality_tolerance", "units", "constants", "coarse_cost", "coarse"),
)
_PROGRAM_KEYS = ("command", "templates", "files", "read", "protocol")
_KINDS = ("real", "integer", "binary", "choice", "catalogue")
_FLAGS = ("log", "ordered", "noisy", "binary")
# YAML reads these words as booleans, as octal numbers or as numbers in base 60, which users do not
# mean.
_MISREAD = re.compile(r"(yes|no|on|off)|[-+]?0[0-9_]+|[-+]?\d+(:[0-5]?\d)+(\.\d*)?", re.IGNORECASE)


def is_declared(config: Mapping[str, Any]) -> bool:
    return "source" not in config and not config.keys().isdisjoint(("program", "variables"))


def refuse_misread(file: Path) -> None:
    """Raise InputError for a word without quotes that YAML would take for something else."""
    waiting = [(None, yaml.compose(file.read_bytes(), yaml.SafeLoader))]
    seen = set()
    while waiting:
        key, node = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, yaml.MappingNode):
            waiting += [each for k, v in node.value for each in ((None, k), (k.value, v))]
        elif isinstance(node, yaml.SequenceNode):
            waiting += [(None, each) for each in node.value]
        elif isinstance(node, yaml.ScalarNode) and not node.style and not node.tag.endswith(":str"):
            match = _MISREAD.fullmatch(node.value)
            if match and not (match[1] and key in _FLAGS):
                raise InputError(
                    f"{file}, line {node.start_mark.line + 1}: YAML reads {node.value} as "
                    f"{yaml.safe_load(node.value)}: put it in quotes if it is text, or else write "
                    "true, false or a plain number"
                )


def check_keys(config: Mapping[str, Any], named: Mapping[str, Any]) -> None:
    """Raise InputError for an unknown key in the `config`.

    `named` is the file's own config, in which any other key with a number or a text is a constant.
    """
    for key, value in config.items():
        like = difflib.get_close_matches(str(key), KEYS, 1, 0.8)
        if key not in KEYS and (like or key not in named or isinstance(value, dict | list)):
            raise unknown(
                "key",
                f"problem.{key}",
                [f"problem.{k}" for k in (*KEYS, *_others(named)) if k != key],
            )
    constants = _mapping("constants", named.get("constants", {}))
    for key in _mapping("constants", config.get("constants", {})).keys() - constants.keys():
        raise unknown("constant", key, map(str, constants))


def declared_problem(config: Mapping[str, Any], file: str | None) -> "Problem":
    """Make the problem. Its files are looked for in the working folder and beside `file`."""
    from bnb_ray.problem.problem import Problem

    try:
        given = _mapping("program", config.get("program"), _PROGRAM_KEYS)
        program = _program(given, file)
        variables = {
            name: _variable(name, each, file)
            for name, each in _mapping("variables", config.get("variables")).items()
        }
        fields = {key: config[key] for key in KEYS[3:] if config.get(key) is not None}
        fields["constants"] = _mapping("constants", fields.get("constants", {})) | _others(config)
        if "coarse" in fields:
            fields["coarse"] = _coarse(fields["coarse"], given, fields["constants"], file)
        _mapping("units", fields.get("units", {}))
        if not isinstance(fields.get("noisy", False), bool):
            raise InputError(f"noisy is {fields['noisy']!r}: give true or false")
        return Problem(program, variables, name=config["name"], **fields)
    except InputError as error:
        raise InputError(f"{file or 'problem'}: {error}") from None


def _program(given: Mapping[str, Any], file: str | None) -> Any:
    from bnb_ray.execution.programs.program import Program

    program = Program.__new__(Program)
    program._declare(file, *(given.get(key) for key in _PROGRAM_KEYS))
    return program


def _coarse(
    given: Any, true: Mapping[str, Any], constants: Mapping[str, Any], file: str | None
) -> Any:
    """The coarse model. If it has no command, it is the `true` program with changed keys."""
    given = _mapping("coarse", given, (*_PROGRAM_KEYS, "constants"))
    changed = _mapping("coarse.constants", given.get("constants", {}))
    if "command" not in given:
        for key in changed.keys() - constants.keys():
            raise InputError(f"coarse.constants: {unknown('constant', key, map(str, constants))}")
        given = {**true, **given}
    program = _program(given, file)
    return lambda design: program({**design, **changed})


def _others(config: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key): value for key, value in config.items() if key not in KEYS}


def _mapping(key: str, given: Any, allowed: Any = None) -> dict[Any, Any]:
    if not isinstance(given, dict):
        shown = "missing" if given is None else f"{given!r:.60}"
        raise InputError(f"{key} is {shown}: give indented lines of NAME: VALUE below it")
    for name in given.keys() - (allowed or given.keys()):
        raise InputError(f"{key}: {unknown('key', name, allowed)}")
    return given


def _variable(name: Any, given: Any, file: str | None) -> "Variable":
    from bnb_ray.problem.catalogue import Catalogue
    from bnb_ray.problem.variables import Binary, Choice, Integer, Real

    given = {"binary": True} if given == "binary" else given
    kinds = [kind for kind in _KINDS if isinstance(given, dict) and kind in given]
    if len(kinds) != 1:
        raise InputError(
            f"variable {name!r} is {given!r:.60}: give one of {{real: [1, 5]}}, "
            "{integer: [1, 5]}, {binary: true}, {choice: [a, b]} or {catalogue: parts.csv}"
        )
    kind = kinds[0]
    make: Any = dict(zip(_KINDS, (Real, Integer, Binary, Choice, Catalogue), strict=True))[kind]
    keywords = [
        k for k, p in inspect.signature(make).parameters.items() if p.kind == p.KEYWORD_ONLY
    ]
    options = dict(_mapping(f"variable {name!r}", given, [kind, *keywords]))
    value = options.pop(kind)
    try:
        return make(*_arguments(kind, value, file), **options)  # type: ignore[no-any-return]
    except (InputError, TypeError) as error:
        raise InputError(f"variable {name!r}: {error}") from None


def _arguments(kind: str, value: Any, file: str | None) -> list[Any]:
    from bnb_ray.execution.programs.inputs import located

    if kind in ("real", "integer"):
        if not (isinstance(value, list) and len(value) == 2):
            raise InputError(f"{kind} is {value!r:.60}: give its two bounds, like [1, 5]")
        return value
    if kind == "binary":
        return []
    if kind == "catalogue" and isinstance(value, str):
        homes = [Path.cwd(), Path(file or "_").absolute().parent]
        return list(located(kind, value, homes).values())[:1]
    if kind == "catalogue" and not isinstance(value, dict):
        raise InputError(f"catalogue is {value!r:.60}: give a file, or a list for each column")
    return [value]
