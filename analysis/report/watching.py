"""`--watch`: writing the report again whenever the runs have changed. It only reads their files."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.runs import NoRunError, UnusableRunError, find_runs
from bnb_ray.analysis.text import plain
from bnb_ray.problem.evaluation.folders import DESIGNS

# Seconds between two looks at the files.
PAUSE = 3.0
# A login node is shared, so after each report we pause for this many times as long as it took.
_REST = 3.0
_WATCHED = ("run.parquet", "log.journal")


def watch(folders: Sequence[Folder], write: Callable[[], object]) -> None:
    """Call `write` after each change, and return once each of the folders is a finished run.

    The folder of a sweep is watched for ever, because its jobs may still be queued.
    """
    written, said = None, ""
    while True:
        state, started = _state(folders), time.monotonic()
        try:
            if state != written:
                if _are_finished_runs(folders):
                    return
                write()
                written, said = state, ""
        except (NoRunError, UnusableRunError) as error:
            # The run may not have begun, or may have replaced a file while it was being read.
            if said != (said := plain(error)):
                logging.getLogger(__package__).warning("waiting: %s", said)
        time.sleep(max(PAUSE, _REST * (time.monotonic() - started)))


def _are_finished_runs(folders: Sequence[Folder]) -> bool:
    runs, skipped = find_runs(folders)
    given = {Path(folder).expanduser().resolve() for folder in folders}
    return not skipped and {run.folder.resolve() for run in runs if run.record["finished"]} == given


def _state(folders: Sequence[Folder]) -> set[tuple[str, int, int]]:
    """The size and the time of each file that changes with a run."""
    state = set()
    for folder in folders:
        for place, children, files in os.walk(Path(folder).expanduser()):
            children[:] = [each for each in children if each != DESIGNS and each[0] != "."]
            for path in (Path(place, name) for name in _WATCHED if name in files):
                try:
                    status = path.stat()
                except OSError:
                    continue
                state.add((str(path), status.st_size, status.st_mtime_ns))
    return state
