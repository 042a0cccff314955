"""Passing the model's log records and warnings from its process to the user's handlers.

They travel as lines of JSON in a file. Unlike a pipe, a file takes whole lines from several threads
and forks at once, never blocks them, and keeps what was written before a crash.
"""

import contextlib
import json
import logging
import os
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# A class is named by the module and the name of itself and of each of its bases.
_Lineage = list[tuple[str, str]]
_APPEND = os.O_WRONLY | os.O_APPEND


@dataclass(frozen=True)
class Listeners:
    """The user's setup of logging and warnings, which the model's process copies.

    Attributes:
        loggers: For each logger's name: its level, whether it propagates, and whether it has
            handlers.
        disabled: The level that was given to `logging.disable`.
        filters: The action, message, category, module and line of each warning filter.
    """

    loggers: dict[str, tuple[int, bool, bool]]
    disabled: int
    filters: list[tuple[Any, Any, _Lineage, Any, int]]

    @staticmethod
    def here() -> "Listeners":
        manager = logging.root.manager
        loggers = {
            name: (each.level, each.propagate, bool(each.handlers))
            for name, each in {"": logging.root, **manager.loggerDict}.items()
            if isinstance(each, logging.Logger)
            and (each.level or each.handlers or not each.propagate or not name)
        }
        filters = [
            (action, message, _lineage(category), module, line)
            for action, message, kinds, module, line in warnings.filters
            for category in (kinds if isinstance(kinds, tuple) else [kinds])
        ]
        return Listeners(loggers, manager.disable, filters)

    def forward(self, address: int | str) -> None:
        """From now on, write what the user's handlers would get to the `Mailbox` at `address`."""
        file = address if isinstance(address, int) else os.open(address, _APPEND)
        os.set_inheritable(file, False)

        def write(message: dict[str, Any]) -> None:
            # A full disk must not fail the design that the message is about.
            with contextlib.suppress(OSError):
                os.write(file, f"{json.dumps(message, default=str, skipkeys=True)}\n".encode())

        def show(message: object, category: type, filename: str, lineno: int, *_: Any) -> None:
            where = {"filename": filename, "lineno": lineno, "process": os.getpid()}
            write({"warning": str(message), "category": _lineage(category), **where})

        logging.disable(self.disabled)
        for name, (level, propagate, handled) in self.loggers.items():
            logger = logging.getLogger(name)
            logger.setLevel(level)
            logger.propagate = propagate
            if handled:
                logger.handlers[:] = [_Forwarder(name, write)]
        warnings.resetwarnings()
        for action, message, lineage, module, line in self.filters:
            if category := _loaded(lineage[:1]):
                patterns = (getattr(each, "pattern", each) or "" for each in (message, module))
                warnings.filterwarnings(
                    action, next(patterns), category, next(patterns), line, append=True
                )
        warnings.showwarning = show  # type: ignore[assignment]


class _Forwarder(logging.Handler):
    """Stands in for the handlers of one logger."""

    def __init__(self, logger: str, write: Any) -> None:
        super().__init__()
        self._logger, self._write = logger, write

    def emit(self, record: logging.LogRecord) -> None:
        try:
            # This also leaves the traceback in `exc_text`.
            self.format(record)
            fields = vars(record) | {"msg": record.getMessage(), "args": None, "exc_info": None}
            self._write({"logger": self._logger, "record": fields})
        except Exception:
            self.handleError(record)


class Mailbox:
    """The file of messages, as the parent of the model's process holds it.

    Attributes:
        address: A descriptor for the model's process to inherit. The file has no name, so that a
            kill leaves nothing behind. Windows does not allow that, so there this is a path.
    """

    def __init__(self) -> None:
        self.address: int | str
        # Where Linux allows it, the file never has a name, since a kill could come before it is
        # unlinked.
        with contextlib.suppress(AttributeError, OSError), contextlib.ExitStack() as undo:
            number = os.open(tempfile.gettempdir(), os.O_TMPFILE | os.O_RDWR, 0o600)
            self._file = undo.enter_context(os.fdopen(number, "r+b", buffering=0))
            self.address = os.open(f"/proc/self/fd/{number}", _APPEND)
            undo.pop_all()
            return
        number, path = tempfile.mkstemp(prefix="bnb-ray-")
        self._file, self.address = os.fdopen(number, "r+b", buffering=0), path
        if sys.platform != "win32":
            self.address = os.open(path, _APPEND)
            Path(path).unlink()

    def take(self) -> bytes:
        if lines := self._file.read():
            self._file.truncate(self._file.seek(0))
        return lines

    def close(self) -> None:
        self._file.close()
        if isinstance(self.address, int):
            os.close(self.address)
        else:
            with contextlib.suppress(OSError):
                Path(self.address).unlink()


class Relay:
    """Hands messages to the user's handlers, in the user's process."""

    def __init__(self) -> None:
        self._first_to_warn: dict[tuple[object, ...], int] = {}

    def deliver(self, lines: bytes) -> None:
        for line in lines.splitlines():
            try:
                message = json.loads(line)
            except ValueError:  # A kill cut it short.
                continue
            if "warning" in message:
                self._warn(message)
                continue
            record = logging.makeLogRecord(message["record"])
            if logging.getLogger(record.name).filter(record):
                for handler in logging.getLogger(message["logger"]).handlers:
                    if record.levelno >= handler.level:
                        # Most handlers catch their own errors, but not when they open their file.
                        with contextlib.suppress(OSError):
                            handler.handle(record)

    def _warn(self, message: dict[str, Any]) -> None:
        """Show a warning, unless another of the model's processes has shown the same one."""
        category = _loaded(message["category"]) or Warning
        key = (message["warning"], category, message["filename"], message["lineno"])
        first = self._first_to_warn.setdefault(key, message["process"]) == message["process"]
        if first or any(f[0] == "always" and issubclass(category, f[2]) for f in warnings.filters):
            with contextlib.suppress(OSError, ValueError):
                warnings.showwarning(_instance(category, key[0]), *key[1:])


def _instance(category: type[Warning], text: str) -> Warning:
    """A warning with this `text`, made without its constructor, whose arguments are unknown."""
    with contextlib.suppress(Exception):
        if str(warning := Warning.__new__(category, text)) == text:
            return warning
    return Warning(text)


def _lineage(category: type) -> _Lineage:
    return [(each.__module__, each.__qualname__) for each in category.__mro__]


def _loaded(lineage: _Lineage) -> type[Warning] | None:
    """The first of these categories that this process has imported."""
    for module, name in lineage:
        found = getattr(sys.modules.get(module), name, None)
        if isinstance(found, type) and issubclass(found, Warning):
            return found
    return None
