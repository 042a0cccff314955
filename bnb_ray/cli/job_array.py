"""A sweep as a scheduler's job array, through Hydra's submitit launcher."""

import contextlib
import functools
import os
import pickle
import re
import secrets
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bnb_ray.cli import jobs
from bnb_ray.cli.jobs import SIGNALLED, Job
from bnb_ray.cli.sweeps import Launch, attempt, label_of, with_share
from bnb_ray.execution.backends.ray.cluster.connection import kept_alive
from bnb_ray.execution.backends.ray.cluster.resources import usable_cpus
from bnb_ray.execution.handlers import handling
from bnb_ray.execution.model.launchers import NODES
from bnb_ray.execution.processes import signals_named
from bnb_ray.execution.stopping import SIGNALS, Interrupted

# submitit appends a job's whole log to its errors.
LONGEST_CAUSE = 300
DEFAULT_MAX_ARRAY_SIZE = 1001


def scheduled(sweep: Sequence[Job], launch: Launch, out: Path, *, here: bool) -> list[int]:
    """Launch the jobs and wait for all of them. With `here`, they share this machine.

    Each job is a task of the array. If SLURM allows fewer tasks, each task does several jobs in
    turn. Finished jobs are submitted too, because they check their model, which must not run on a
    login node.
    """
    waiting = [with_share(job, len(sweep)) if here else job for job in sweep]
    tasks = len(waiting) if here else min(len(waiting), _largest_array())
    shared = f" as {tasks} tasks (MaxArraySize)" * (tasks < len(waiting))
    print(f"Submitting {len(sweep)} jobs{shared}, and waiting", flush=True)
    # submitit stores its function once for each task. So the function only names a file with the
    # jobs.
    listing = out.absolute() / ".submitit" / f"jobs-{secrets.token_hex(4)}.pickle"
    listing.parent.mkdir(exist_ok=True)
    listing.write_bytes(pickle.dumps(waiting))
    try:
        launched = launch(functools.partial(_task, listing, tasks), tasks)
    except RuntimeError as error:  # submitit's, for a job that was refused, cancelled or killed.
        cause = " ".join(str(error).split())[:LONGEST_CAUSE]
        if isinstance(error.__cause__, subprocess.CalledProcessError):
            listing.unlink()
            raise OSError(f"{cause} (Nothing was submitted; see hydra.launcher.KEY.)") from error
        raise OSError(f"{cause} (Submitted jobs go on; then repeat the sweep.)") from error
    listing.unlink()
    codes = []
    for index, job in enumerate(waiting):
        codes.append(launched[index % tasks][index // tasks])
        print(f"{label_of(job)}{'failed: see its log' if codes[-1] else 'done'}", flush=True)
    return codes


def prepare_submission(launcher: Any) -> None:
    """Adjust the `launcher`'s config and this process's environment, before it calls `sbatch`."""
    # The tasks run this very interpreter, and need its environment whatever the site's default is.
    # This variable would also overrule an `export` in the launcher's `additional_parameters`.
    if os.environ.get("SBATCH_EXPORT", "").upper() in ("NONE", "NIL"):
        del os.environ["SBATCH_EXPORT"]
    # submitit starts the task with `srun`, which must pass on what `setup` has set, and must leave
    # the CPUs free for the model's own `srun`.
    launcher.setup = [*(launcher.get("setup") or ()), "export SLURM_EXPORT_ENV=ALL SLURM_OVERLAP=1"]


def _largest_array() -> int:
    settings = ""
    with contextlib.suppress(OSError):
        command = ["scontrol", "show", "config"]
        settings = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", settings)
    # A single task is not an array, and so is allowed even where arrays are not.
    return max(min(map(int, limits), default=DEFAULT_MAX_ARRAY_SIZE), 1)


def _task(listing: Path, tasks: int, index: int) -> list[int]:
    """Run one task's jobs, and return their exit codes.

    submitit requeues the task on SIGUSR2. That signal is held back until the checkpoint is written.
    """
    warned, codes = [], []
    if "SLURM_STEP_ID" in os.environ and (node := os.environ.get("SLURMD_NODENAME")):
        os.environ[NODES] = f"{node}:{usable_cpus()}"

    def checkpoint(number: int) -> None:
        warned.append(number)
        signal.raise_signal(signal.SIGUSR1)

    with handling(jobs.interrupt, SIGNALS), handling(checkpoint, signals_named("SIGUSR2")):
        try:
            with kept_alive():
                for job in pickle.loads(listing.read_bytes())[index::tasks]:
                    codes.append(attempt(job))
                    if codes[-1] > SIGNALLED or warned:
                        break
        except Interrupted as stop:
            codes.append(SIGNALLED + stop.number)
    if warned:
        signal.raise_signal(warned[0])
    if warned or codes[-1] > SIGNALLED:
        # If SLURM has requeued the job, the lack of a result tells submitit to keep waiting.
        sys.exit(codes[-1])
    return codes
