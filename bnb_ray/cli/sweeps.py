"""Running the jobs of a sweep in turn, or side by side on this machine."""

import collections
import os
import shlex
import shutil
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bnb_ray.cli import jobs
from bnb_ray.cli.jobs import BAD_INPUT, CIRCUMSTANCES, FAILED, SIGNALLED, Job
from bnb_ray.errors import InputError
from bnb_ray.execution.backends.ray.cluster.connection import kept_alive
from bnb_ray.execution.backends.ray.cluster.resources import usable_cpus
from bnb_ray.execution.handlers import handle, handling
from bnb_ray.execution.stopping import SIGNALS, Interrupted
from bnb_ray.execution.streams import forgive_write_errors

# This calls a function with each of 0 to count - 1, in other processes and at once, and returns the
# results.
Launch = Callable[[Callable[[int], Any], int], list[Any]]
# Within this many seconds, a lane notices that the sweep was stopped or killed.
WATCH_SECONDS = 0.5


def placed(sweep: Sequence[Job], out: Path) -> list[Job]:
    """The jobs without repeats, each with its own folder under `out`."""
    by_name = collections.defaultdict(list)
    for job in sweep:
        by_name[job.name()].append(job)
    found: dict[str, Job] = {}
    for alike in by_name.values():
        # A sweep over a key such as `workers` repeats one run, so that key is added to the folders'
        # names.
        varied = [k for k in CIRCUMSTANCES if len({getattr(j.settings, k) for j in alike}) > 1]
        found |= {job.name(varied): job for job in alike}
    return [job.with_settings(out=str(out / name)) for name, job in found.items()]


def prepare_folder(out: Path) -> None:
    if (out / "run.parquet").exists():
        raise InputError(f"out={str(out)!r} holds a single run: give the sweep another folder")
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"out={str(out)!r} is not a folder that can be written ({error.strerror}):"
            " choose another"
        ) from None


def in_turn(sweep: Sequence[Job]) -> list[int]:
    """Run the jobs on one Ray until a signal stops one, and return their exit codes."""
    codes: list[int] = []
    with kept_alive():
        for job in sweep:
            codes.append(attempt(job, f"[{len(codes) + 1}/{len(sweep)}] "))
            if codes[-1] > SIGNALLED:
                break
    return codes


def lane_count(n_jobs: int, total: int) -> int:
    """The number of jobs that run at once. As in joblib, -1 is every CPU and -2 all but one."""
    if n_jobs == 0:
        raise InputError("hydra.launcher.n_jobs=0: give 1 or more, or -1 for every CPU")
    return min(total, n_jobs if n_jobs > 0 else max(1, usable_cpus() + 1 + n_jobs))


def side_by_side(sweep: Sequence[Job], launch: Launch, lanes: int) -> list[int]:
    """Launch `lanes` processes, each of which takes the next job until none is left.

    Because a lane outlives its jobs, it can keep its Ray, and a signal can stop the sweep without
    killing a job that is writing its checkpoint.
    """
    shared = [with_share(job, lanes).with_settings(progress=False) for job in sweep]
    with tempfile.TemporaryDirectory(prefix="bnb-sweep-") as folder:
        queue = _Queue(Path(folder), shared, os.getpid())
        with handling(queue.stop, SIGNALS):
            while not queue.stopped_by() and (waiting := len(sweep) - len(queue.codes())):
                try:
                    launch(queue.work, min(lanes, waiting))
                except RuntimeError:
                    # joblib ends every lane when one dies. The lanes are launched again, unless
                    # they died before any job began.
                    if not queue.stopped_by() and len(sweep) - len(queue.codes()) == waiting:
                        raise
                queue.report_lost()
        ended = [code for code in queue.codes() if code < SIGNALLED]
        return [*ended, SIGNALLED + queue.stopped_by()] if queue.stopped_by() else ended


def concluded(codes: Sequence[int], total: int, out: Path) -> int:
    """Print how the sweep ended and what to do next, and return its exit code."""
    worst = max(codes)
    failures = [code for code in codes if 0 < code < SIGNALLED]
    print(f"{codes.count(0)} of {total} jobs ran" + f", {len(failures)} failed" * bool(failures))
    if worst > SIGNALLED:
        print(f"Stopped. To go on, repeat the command with {shlex.quote(f'out={out}')}")
        return worst
    if 0 in codes:
        print(f"Compare them with: python -m bnb_ray.analysis {shlex.quote(str(out))}")
    return FAILED if FAILED in failures else BAD_INPUT if failures else 0


def attempt(job: Job, count: str = "") -> int:
    """Run a job, print one line about it, and return its exit code, even after an error."""

    def act() -> int:
        result = jobs.perform(job)
        run = result.run
        print(
            f"{count}{label_of(job)}{run['status']}, {run['front_size']:,} designs from"
            f" {run['evaluations']:,} evaluations in {run['seconds']:.1f} s",
            flush=True,
        )
        return jobs.exit_code(result)

    try:
        return jobs.reported(act, label_of(job))
    except (Exception, SystemExit):
        print(f"error: {label_of(job)}{traceback.format_exc()}", file=sys.stderr, flush=True)
        return FAILED


def label_of(job: Job) -> str:
    return f"{Path(str(job.settings.out)).name}: "


def with_share(job: Job, among: int) -> Job:
    """The job with its share of the CPUs as its workers, unless it has stated them.

    A share of one CPU needs no Ray.
    """
    if job.settings.workers is not None or job.settings.address is not None:
        return job
    share = usable_cpus() // among // (job.settings.cpus_per_evaluation or 1)
    needs_ray = share > 1 or job.settings.gpus_per_evaluation
    return job.with_settings(workers=max(share, 1) if needs_ray else 0)


class _Queue:
    """A queue of jobs. A process claims one by creating a file, which later holds its code."""

    def __init__(self, folder: Path, sweep: Sequence[Job], owner: int) -> None:
        self.folder, self.sweep, self.owner = folder, sweep, owner

    def stop(self, number: int) -> None:
        if not self.stopped_by():
            (self.folder / f"{number}.stop").touch()

    def stopped_by(self) -> int:
        return min((int(file.stem) for file in self.folder.glob("*.stop")), default=0)

    def codes(self) -> list[int]:
        return [int(file.read_text() or FAILED) for file in self.folder.glob("*.job")]

    def report_lost(self) -> None:
        for file in self.folder.glob("*.job"):
            if not file.read_text():
                file.write_text(str(FAILED))
                print(
                    f"error: {label_of(self.sweep[int(file.stem)])}its process died, or that of a"
                    " job beside it: repeat the sweep with workers=1, which survives that",
                    file=sys.stderr,
                )

    def work(self, _lane: int) -> int:
        """Run one lane: take jobs until none is left or the sweep is stopped."""
        if os.getpid() != self.owner:
            # If an idle lane died of Ctrl-C, joblib would kill the busy ones too.
            handle(lambda _: None, SIGNALS)
            forgive_write_errors()
        over = threading.Event()
        threading.Thread(target=self._watch, args=(over,), daemon=True).start()
        try:
            with handling(jobs.interrupt, SIGNALS), kept_alive():
                self._take_jobs()
        except Interrupted as stop:
            self.stop(stop.number)
        finally:
            over.set()
            if self._orphaned():
                shutil.rmtree(self.folder, ignore_errors=True)
                os._exit(FAILED)  # joblib would keep this process for minutes, waiting for work.
        return 0

    def _take_jobs(self) -> None:
        for index, job in enumerate(self.sweep):
            claim = self.folder / f"{index}.job"
            try:
                claim.touch(exist_ok=False)
            except FileExistsError:
                continue
            code = attempt(job, f"[{index + 1}/{len(self.sweep)}] ")
            claim.write_text(str(code))
            if code > SIGNALLED:
                self.stop(code - SIGNALLED)
            if self.stopped_by() or self._orphaned():
                return

    def _orphaned(self) -> bool:
        return self.owner not in (os.getpid(), os.getppid())

    def _watch(self, over: threading.Event) -> None:
        while not over.wait(WATCH_SECONDS):
            if self._orphaned() or self.stopped_by():
                # It is not SIGINT, because the lane may have had the terminal's, and a second one
                # would abort it.
                os.kill(os.getpid(), signal.SIGTERM)
                return
