"""A model that is an external program."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bnb_ray.errors import InputError, unknown
from bnb_ray.execution.model.environment import CPUS
from bnb_ray.execution.programs import dakota
from bnb_ray.execution.programs.command import script_in, words_of
from bnb_ray.execution.programs.inputs import Inputs, OnDisk, file_digest, located
from bnb_ray.execution.programs.ranks import ranks_of
from bnb_ray.execution.programs.results import Patterns, ResultsFile
from bnb_ray.execution.programs.running import STDERR, STDOUT, run
from bnb_ray.execution.programs.templates import context_of, rendered
from bnb_ray.problem.evaluation.outputs import Results
from bnb_ray.problem.evaluation.workspace import Workspace, current, write_design

_Path = str | os.PathLike[str]


class Program:
    """A model that runs a command in each evaluation's own folder, and reads what it leaves.

    Relative paths are looked for in the working folder and beside the calling file. The design is
    always in `design.json`, and what the command prints in `stdout.txt` and `stderr.txt`. A model
    function may also call a `Program` with a mapping, once or several times.

    Args:
        command: Text or a list of words, which no shell reads. Each word is a template.
        templates: Jinja2 files that are filled in, like `{{ R1 }}` or `{{ Q.beta }}`, with the
            variables and the problem's constants.
        files: Files, folders or patterns that are copied as they are. A large file is linked.
        read: Says where the outputs are. A mapping gives each output a file and a regular
            expression, whose last match counts; several groups give an array. A name is that of
            one file with all outputs: JSON, a table with one row, or lines of `name = value`. A
            function is called with the folder. By default, `stdout.txt` is that one file.
        protocol: With "dakota", the command is a Dakota driver. It is given a parameters file and
            a results file, and `read` may list the responses in their order.

    Example:
        >>> import sys
        >>> area = Program([sys.executable, "-c", "print('area =', {{ width }} * {{ height }})"])
        >>> area({"width": 2.5, "height": 4})
        {'area': 10.0}
    """

    def __init__(
        self,
        command: _Path | Sequence[Any],
        templates: _Path | Sequence[_Path] = (),
        files: _Path | Sequence[_Path] = (),
        read: Mapping[str, Any] | _Path | Callable[[Path], Any] | Sequence[str] | None = None,
        protocol: str | None = None,
    ) -> None:
        beside = sys._getframe(1).f_globals.get("__file__")
        self._declare(beside, command, templates, files, read, protocol)

    def _declare(
        self, beside: str | None, command: Any, templates: Any, files: Any, read: Any, protocol: Any
    ) -> None:
        """Set the program up. `beside` is the path of the file that declares it."""
        if protocol not in (None, "dakota"):
            raise unknown("protocol", protocol, ["dakota"])
        self._words, self._dakota = words_of(command), protocol == "dakota"
        self._templates, self._files = _paths("templates", templates), _paths("files", files)
        self._reader = _reader(read, self._dakota)
        self._homes = list(dict.fromkeys([Path.cwd(), Path(beside or "_").absolute().parent]))
        self._inputs: Inputs | None = None
        self._local: dict[int, OnDisk] = {}
        # `Problem` takes its default name from this.
        self.__name__ = Path(self._words[0]).stem
        for key, names in (("templates", self._templates), ("files", self._files)):
            for name in names:
                located(key, name, self._homes)

    def __repr__(self) -> str:
        return f"Program({self._words!r})"

    def __call__(self, design: Mapping[str, Any]) -> Any:
        if (workspace := current()) is not None:
            # Calls from a model's threads share its folder, and so take turns.
            with workspace.lock:
                return self._run(design, workspace.folder(), workspace)
        if self._dakota:
            raise InputError("a Dakota driver needs its problem: try it with bnb_ray.evaluate")
        self._read_inputs()
        with tempfile.TemporaryDirectory(prefix="bnb-design-") as folder:
            write_design(Path(folder), dict(design))
            return self._run(design, Path(folder), None)

    def _read_inputs(self) -> dict[str, str]:
        """Read the input files as they are now, and return their digests by name."""
        inputs = Inputs(self._templates, self._files, self._homes, [*self._logs, STDOUT, STDERR])
        self._inputs, self._local = inputs, {}
        digests, first = dict(inputs.digests), self._words[0]
        # Dakota looks for a driver in the working folder before it looks on the path. An installed
        # solver is no part of the problem, and may differ from machine to machine.
        own = not Path(first).is_absolute() and (
            self._dakota or os.sep in first or not shutil.which(first)
        )
        for index in (k for k in (0 if own else None, script_in(self._words)) if k is not None):
            word = self._words[index]
            nearby = any(os.path.isfile(home / word) for home in self._homes)  # noqa: PTH113
            if nearby and word not in inputs:
                (path,) = located("command", word, self._homes).values()
                self._local[index], digests[path.name] = OnDisk.of(path), file_digest(path)
        return digests

    @property
    def _logs(self) -> list[str]:
        return [dakota.RESULTS] if self._dakota else list(getattr(self._reader, "files", ()))

    def _run(self, design: Mapping[str, Any], folder: Path, workspace: Workspace | None) -> Any:
        if self._inputs is None:
            self._read_inputs()
        assert self._inputs is not None
        context = context_of(design, workspace.problem.constants if workspace else {})
        # An earlier call in this evaluation may have left its results.
        for name in self._logs:
            (folder / name).unlink(missing_ok=True)
        self._inputs.place(folder, context)
        words = self._command(folder, context)
        if workspace and workspace.strict:
            _warn_of_shared_cores(words)
        if not (self._dakota and workspace):
            run(words, folder, self._environment(folder), self._logs)
            self._inputs.check_links()
            return self._outputs(folder, workspace)
        problem = workspace.problem
        responses = self._reader or dakota.responses_of(problem, workspace.cheap)
        text = dakota.parameters(problem, design, responses, workspace.number)
        (folder / dakota.PARAMETERS).write_text(text, encoding="utf-8")
        run([*words, dakota.PARAMETERS, dakota.RESULTS], folder, self._environment(folder), ())
        self._inputs.check_links()
        return dakota.results(folder, responses)

    def _command(self, folder: Path, context: dict[str, Any]) -> list[str]:
        words = [rendered(f"the command's word {word!r}", word, context) for word in self._words]
        for index, script in self._local.items():
            # A script is run where it lies, so that it finds the files beside it.
            words[index] = str(script.checked())
        if self._inputs is not None and words[0] in self._inputs:
            words[0] = str(folder / words[0])
        return words

    def _environment(self, folder: Path) -> dict[str, str]:
        """The command's environment. Its PATH ends with the folder of this Python interpreter."""
        first = [folder, *self._homes] if self._dakota else []
        places = [*first, os.environ.get("PATH", os.defpath), Path(sys.executable).parent]
        return {**os.environ, "PATH": os.pathsep.join(map(str, places))}

    def _outputs(self, folder: Path, workspace: Workspace | None) -> Any:
        if not isinstance(self._reader, Patterns | ResultsFile):
            return self._reader(folder)
        problem = workspace and workspace.problem
        named = [*problem.objectives, *problem.constraints, *problem.keep] if problem else []
        results: Results = self._reader(folder, named)
        for name in results.missed if workspace is None or workspace.strict else ():
            if name not in named:
                _say(f"the program {self.__name__} {results.why_lacking(name).error}")
        return results


def _paths(key: str, given: Any) -> list[str]:
    listed = [given] if isinstance(given, str | os.PathLike) else [] if given is None else given
    if not isinstance(listed, list | tuple) or not all(
        isinstance(each, str | os.PathLike) and os.fspath(each) and "\0" not in str(each)
        for each in listed
    ):
        raise InputError(f"{key}={given!r:.60}: give a list of paths")
    return [os.fspath(each) for each in listed]


def _reader(read: Any, is_dakota: bool) -> Any:
    if is_dakota:
        if read is None or (
            isinstance(read, list | tuple) and all(isinstance(n, str) for n in read)
        ):
            return list(read or ())
        raise InputError(f"read={read!r:.60}: for a Dakota driver, list its responses or drop it")
    if read is None or isinstance(read, str | os.PathLike):
        return ResultsFile(STDOUT if read is None else os.fspath(read))
    if isinstance(read, Mapping):
        return Patterns(read)
    if not callable(read):
        raise InputError(f"read={read!r:.60}: give patterns by output, a file's name or a function")
    return read


def _warn_of_shared_cores(words: list[str]) -> None:
    if 0 < (cpus := int(os.environ.get(CPUS, 0))) < (ranks := ranks_of(words) or 0):
        _say(
            f"the command starts {ranks} ranks, but an evaluation has {cpus} CPUs reserved, so "
            f"evaluations share cores: set cpus_per_evaluation={ranks}"
        )


def _say(text: str) -> None:
    """Print a remark. A warning could be turned into a failed design by the user's filters."""
    print(f"bnb-ray: {text}", file=sys.stderr, flush=True)
