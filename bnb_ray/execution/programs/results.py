"""Reading a program's outputs from the files that it has left."""

import itertools
import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.execution.programs import values
from bnb_ray.execution.programs.running import STDOUT, last_lines
from bnb_ray.problem.evaluation.outputs import NOT_FOUND, DesignError, Results

_TABLES = (".csv", ".tsv", ".xlsx", ".parquet")
_COMMENT = re.compile(r"^[ \t]*(?:[#!%]|//).*$", re.MULTILINE)
# Another assignment in the same line begins after a comma, or else with the word before its `=`.
_NEXT = re.compile(r"[,;](?=[^=,;]+=)")
_NAME = re.compile(r"(?<=\s)([^\s=,;]{1,200})[ \t]*=")


class Patterns:
    """Reads each output from a file with a regular expression, for `read` as a mapping.

    Attributes:
        files: The names of the files that it reads.
    """

    def __init__(self, given: Mapping[Any, Any]) -> None:
        self._patterns = {str(name): _pattern(name, each) for name, each in given.items()}
        self.files = list(dict.fromkeys(file for file, _ in self._patterns.values()))

    def __call__(self, folder: Path, numeric: Collection[str]) -> Results:
        """Read the last match of each pattern. The outputs named in `numeric` must be numbers."""
        texts, found, reasons = {file: text_of(folder / file) for file in self.files}, {}, {}
        for name, (file, pattern) in self._patterns.items():
            if (text := texts[file]) is None:
                reasons[name] = f"there is no file {file}"
            elif not (matches := list(pattern.finditer(text))):
                reasons[name] = f"the pattern {pattern.pattern} matches nothing in {file}"
            else:
                groups = matches[-1].groups() or [matches[-1][0]]
                parts = [values.value(each) for each in groups if each is not None]
                found[name] = parts[0] if len(parts) == 1 else parts
        sources = {name: file for name, (file, _) in self._patterns.items()}
        return _results(folder, found, numeric, reasons, sources, "read has no pattern for it")


class ResultsFile:
    """Reads all outputs from one file: JSON, a table with one row, or `name = value` lines."""

    def __init__(self, name: str) -> None:
        self.files = [_inside(name)]

    def __call__(self, folder: Path, numeric: Collection[str]) -> Results:
        name, found = self.files[0], {}
        try:
            found = _outputs_in(folder / name)
            # Fortran prints names in capitals, so a missing name is also looked for in another
            # case.
            for wanted in (each for each in numeric if each not in found):
                alike = [n for n in found if n.casefold() == wanted.casefold() and n not in numeric]
                found |= {wanted: found.pop(alike[0])} if len(alike) == 1 else {}
            why = f"{name} has {', '.join(found) or 'no outputs':.100}"
        except InputError as error:
            why = str(error).replace(f"{folder}{os.sep}", "")
        return _results(folder, found, numeric, {}, dict.fromkeys([*found, *numeric], name), why)


def text_of(path: Path) -> str | None:
    """The file's text, or None if it cannot be read."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    return re.sub(r"\r\n?", "\n", data.decode(json.detect_encoding(data), errors="replace"))


def _results(
    folder: Path,
    found: dict[str, Any],
    numeric: Collection[str],
    reasons: dict[str, str],
    sources: dict[str, str],
    otherwise: str,
) -> Results:
    for name in [name for name in numeric if name in found and _has_text(found[name])]:
        reasons[name] = f"{sources[name]} has {found.pop(name)!r:.40}, which is no number"

    def why_lacking(name: str) -> DesignError:
        error = f"{NOT_FOUND} {name!r}: {reasons.get(name, otherwise)}"
        return DesignError(error, f"{error}\n{last_lines(folder, [sources.get(name, STDOUT)])}")

    return Results(found, why_lacking, list(reasons))


def _has_text(value: Any) -> bool:
    return any(map(_has_text, value)) if isinstance(value, list) else isinstance(value, str | dict)


def _pattern(name: Any, given: Any) -> tuple[str, re.Pattern[str]]:
    pair = (STDOUT, given) if isinstance(given, str | re.Pattern) else given
    if not (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and isinstance(pair[0], str | os.PathLike)
        and isinstance(getattr(pair[1], "pattern", pair[1]), str)
    ):
        raise InputError(f"read: {name!r} is {given!r:.60}: give a file's name and a pattern")
    try:
        flags = 0 if isinstance(pair[1], re.Pattern) else re.MULTILINE
        return _inside(os.fspath(pair[0])), re.compile(pair[1], flags)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"read: the pattern of {name!r} is no regular expression: {error}"
        ) from None


def _inside(name: str) -> str:
    if not name or "\0" in name or Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(
            f"read: {name!r} is no file within an evaluation's folder, and so all evaluations "
            "would share it: have the program write into the folder that it is started in"
        )
    return os.path.normpath(name)


def _outputs_in(path: Path) -> dict[str, Any]:
    """The outputs in a file, by name. Raises InputError if it has none of the known forms."""
    if (text := text_of(path)) is None:
        raise InputError(f"there is no file {path}")
    suffix = path.suffix.lower()
    if suffix == ".json" or text.lstrip().startswith("{"):
        return _from_json(path, text)
    if suffix not in _TABLES and "=" in _COMMENT.sub("", text):
        return _with_arrays(_from_assignments(text))
    lines = [line.lstrip("#% \t").split() for line in text.splitlines() if line.strip()]
    if suffix not in _TABLES and not re.search("[,;]", text):
        if len(lines) != 2 or len(lines[0]) != len(lines[1]):
            raise InputError(f"{path} is not JSON, lines of name = value, or a table with one row")
        return _with_arrays({name: values.value(cell) for name, cell in zip(*lines, strict=True)})
    return _with_arrays(_from_table(path))


def _from_json(path: Path, text: str) -> dict[str, Any]:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error})") from None
    if isinstance(found, list) and len(found) == 1:
        found = found[0]
    if not isinstance(found, dict):
        raise InputError(f"{path} holds no JSON object with the outputs by name")
    return found


def _from_assignments(text: str) -> dict[str, Any]:
    """Read lines of `name = value`, and ignore others. The last value of a name counts."""
    found = {}
    for line in _COMMENT.sub("", text).splitlines():
        for piece in _NEXT.split(re.split(r"\s[#!]", line)[0]):
            first, equals, others = piece.partition("=")
            parts = [first, *_NAME.split(others)] if equals else []
            for name, rest in zip(parts[::2], parts[1::2], strict=True):
                found[name.strip()] = values.value(rest)
    found.pop("", None)
    return found


def _from_table(path: Path) -> dict[str, Any]:
    # This is imported here, because the model's process has no other need of pandas.
    from bnb_ray.problem.tables.sheet import Sheet

    sheet, found = Sheet("read", path, ()), {}
    if len(sheet) != 1:
        raise InputError(f"{path} has {len(sheet)} rows of values, and must have one")
    for header in sheet.headers:
        text = sheet.cells(header, text=True)[0]
        fortran = values.number(text) if text and re.search(r"[dDqQ*]|\d[-+]", text) else None
        found[str(header)] = sheet.cells(header)[0] if fortran is None else fortran
    return found


def _with_arrays(found: dict[str, Any]) -> dict[str, Any]:
    """Join the outputs `name[0]`, `name[1]` and so on into one array."""
    for name in [each.removesuffix("[0]") for each in found if each.endswith("[0]")]:
        entries = itertools.takewhile(
            found.__contains__, (f"{name}[{k}]" for k in itertools.count())
        )
        found[name] = [found.pop(entry) for entry in entries]
    return found
