"""Running a program in an evaluation's folder, and saying why it failed."""

import errno
import os
import secrets
import shlex
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from bnb_ray.execution import processes
from bnb_ray.execution.programs.ranks import with_own_cores
from bnb_ray.problem.evaluation.outputs import DesignError, OutputError

STDOUT, STDERR = "stdout.txt", "stderr.txt"
# A failure shows this many of the last lines of each file, taken from this many of its last bytes.
_LAST_LINES, _LAST_BYTES = 10, 2_000
# Every process that one run of a program starts inherits this variable, and so can be found even
# after it has left its parent.
_MARK = "BNB_RAY_PROGRAM"
_ADVICE = {
    errno.ENOENT: "install it, put it on PATH or give its path; or check a script's #! line",
    errno.EACCES: "make it executable, with chmod +x",
    errno.ENOEXEC: "begin a script with a line like #!/bin/sh",
}


def run(words: list[str], folder: Path, variables: Mapping[str, str], logs: Sequence[str]) -> None:
    """Run the command. If we are interrupted, all the processes that it started are ended.

    Raises:
        DesignError: It failed. The error shows the end of its output and of the files `logs`.
        OutputError: It could not be started.
    """
    mark = _MARK, secrets.token_hex(8)
    with with_own_cores(words, {**variables, "PWD": str(folder), mark[0]: mark[1]}) as environment:
        process = None
        try:
            process = _started(words, folder, environment)
            code = process.wait()
        except BaseException:
            family = [] if process is None else processes.family(process.pid)
            processes.end([*family, *processes.marked(*mark)])
            if process is not None:
                process.wait()
            raise
    if code:
        ended = f"ended with exit code {code}" if code > 0 else f"was ended by {_signal(-code)}"
        details = f"$ {shlex.join(words)}\n{last_lines(folder, logs)}"
        said = "".join(f": {line.strip()}" for line in _tail(folder / STDERR)[-1:])
        raise DesignError(f"the program {Path(words[0]).name} {ended}{said}", details)


def last_lines(folder: Path, logs: Sequence[str]) -> str:
    """The last lines of the files `logs` and of the program's own output."""
    parts = []
    for name in dict.fromkeys([*logs, STDOUT, STDERR]):
        if lines := _tail(folder / name):
            parts += [f"The end of {name}:", *(f"  {line}" for line in lines)]
    return "\n".join(parts) or "It printed nothing."


def _tail(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return []
    return [line for line in lines if line.strip()][-_LAST_LINES:]


def _started(
    words: list[str], folder: Path, environment: Mapping[str, str]
) -> subprocess.Popen[bytes]:
    with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        try:
            return subprocess.Popen(
                words,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        except ValueError as error:
            raise DesignError(f"the command cannot be given its words: {error}") from None
        except OSError as error:
            if error.errno not in _ADVICE:
                raise
            cause, advice = error.strerror, _ADVICE[error.errno]
            raise OutputError(
                f"the program {words[0]!r} cannot be started ({cause}): {advice}"
            ) from None


def _signal(number: int) -> str:
    return next((each.name for each in signal.Signals if each == number), f"signal {number}")
