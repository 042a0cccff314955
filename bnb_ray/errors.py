"""The two errors a user can cause."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A setting, a problem or a file is wrong. The message is one line with the cause and a fix."""


class ModelError(RuntimeError):
    """The model failed on every design tried. The message ends with the model's traceback."""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(given), names, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {what} {given!r}: {hint}Choose from {', '.join(names)}")
