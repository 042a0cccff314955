"""Standard output and error in our own processes, where a failed write must not end a run."""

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
    """Ignore failed writes to both streams from now on, also those of a model in this process."""
    for name in ("stdout", "stderr"):
        if not isinstance(stream := getattr(sys, name), _Forgiving | None):
            setattr(sys, name, _Forgiving(stream))
