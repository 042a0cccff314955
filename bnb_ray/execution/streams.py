"""Standard output and error in our own processes. One that cannot be written ends no run."""

import contextlib
import sys
from typing import Any


class _Forgiving:
    """A stream that drops what it cannot write, as on a full disk or after the terminal closed."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with contextlib.suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def forgive_write_errors() -> None:
    """For the rest of this process, and for a model that prints in it too."""
    for name in ("stdout", "stderr"):
        if not isinstance(stream := getattr(sys, name), _Forgiving | None):
            setattr(sys, name, _Forgiving(stream))
