"""A program's command as a list of words. No shell ever reads it."""

import os
import re
import shlex
from pathlib import Path
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.execution.programs.templates import check_syntax

_JINJA = re.compile(r"\{\{.*?\}\}|\{%.*?%\}", re.DOTALL)
_OPERATOR = re.compile(r"\d?[<>].*|&>.*|[|&;]+")
_INTERPRETERS = {
    r"(pv)?python\d*": (".py",),
    r"(ba|z|da)?sh": (".sh", ".bash"),
    "perl": (".pl",),
    "ruby": (".rb",),
    "tclsh": (".tcl",),
    "julia": (".jl",),
    "octave(-cli)?": (".m",),
    "Rscript": (".R", ".r"),
}


def words_of(command: Any) -> list[str]:
    """The templates of the command's words. Text is split before any value is filled in."""
    if isinstance(command, str):
        words = _split(command)
    elif isinstance(command, os.PathLike):
        words = [os.fspath(command)]
    elif isinstance(command, list | tuple):
        words = [_word(each) for each in command]
    else:
        words = []
    if not words or not words[0]:
        raise InputError(f"command={command!r:.60}: give text like 'solver deck.inp', or a list")
    for word in words:
        check_syntax(f"the command's word {word!r}", word)
    return words


def script_in(words: list[str]) -> int | None:
    """The position of the script that an interpreter among the `words` will run, if any."""
    for start, word in enumerate(words):
        for name, suffixes in _INTERPRETERS.items():
            if re.fullmatch(name, Path(word).stem):
                later = range(start + 1, len(words))
                return next((k for k in later if words[k].endswith(suffixes)), None)
    return None


def _word(given: Any) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int | float | os.PathLike):
        raise InputError(f"the command has {given!r:.60} for a word: give text, in quotes")
    return os.fspath(given) if isinstance(given, os.PathLike) else str(given)


def _split(command: str) -> list[str]:
    # Spaces and quotes within Jinja2's braces must not split the command, so they are masked.
    spans = iter(_JINJA.findall(command))
    masked = _JINJA.sub("\0", command)
    if "\N{NO-BREAK SPACE}" in masked:
        raise InputError(f"command={command!r:.80} has a no-break space: type a plain one there")
    if "\0" in command:
        raise InputError(f"command={command!r:.60} has a null character: remove it")
    try:
        words = shlex.split(masked.replace("\\", "\\\\") if os.name == "nt" else masked)
    except ValueError as error:
        raise InputError(f"command={command!r:.80}: {error}: correct it, or give a list") from None
    for word in re.sub(r"'[^']*'|\"[^\"]*\"", "_", masked).split():
        if _OPERATOR.fullmatch(word):
            raise InputError(
                f"the command has {word!r}, but no shell reads it. Its output goes to stdout.txt "
                "in any case. For more, name a script, or give ['sh', '-c', '...']"
            )
    return [re.sub("\0", lambda _: next(spans), word) for word in words]
