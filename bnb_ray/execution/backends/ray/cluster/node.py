"""One Ray node, as a program. `launch.NodeProcess` runs it, here or through `srun`.

It reads a request as a line of JSON from standard input, and runs `ray start --block`. It answers
in lines of JSON. The first has `token_path` and `address`, and later ones have `stream` and `text`
for what the model prints. It runs until its input brings another line or ends, or until its parent
dies. Then it kills every process below it and removes its folder.

Signals do not end it. A terminal or SLURM sends them to all processes at once, and the driver needs
Ray for a moment longer to write its checkpoint.
"""

import contextlib
import ctypes
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import IO

import psutil

from bnb_ray.execution import processes
from bnb_ray.execution.backends.ray.cluster import ray_start

# A socket's path may have 103 bytes on macOS and 107 on Linux. Ray adds 68 to the temporary
# folder's path, and our own folders add 15.
LONGEST_TEMP_ROOT = 20
POLL_SECONDS = 0.1
# The longest wait, in seconds, for a model to exit or to end its MPI ranks.
MODEL_SECONDS = 6.0
MODEL_MODULE = "bnb_ray.execution.model.child"
PR_SET_CHILD_SUBREAPER = 36
# These come from a terminal or from SLURM, or are submitit's warning of the time limit.
IGNORED = processes.signals_named("SIGINT", "SIGHUP", "SIGTERM", "SIGUSR1", "SIGUSR2")


def main() -> None:
    # Ray's processes inherit this signal mask. The model's process clears it.
    processes.block_only(IGNORED)
    if sys.platform == "linux":
        # The processes of a worker that dies then become our children, and are found when we close.
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    request = json.loads(sys.stdin.readline())
    closing = threading.Event()
    processes.when_gone(os.getppid(), closing.set)
    threading.Thread(target=await_input, args=(closing,), daemon=True).start()
    root = tempfile.gettempdir()
    short = len(os.fsencode(root)) <= LONGEST_TEMP_ROOT or sys.platform == "win32"
    folder = Path(tempfile.mkdtemp(prefix="bnb-", dir=root if short else "/tmp"))
    made = [folder, *_made_here(request["head_folder"])]
    try:
        with (folder / "start.log").open("wb") as log:
            ray = subprocess.Popen(
                ray_start.command(request, folder),
                env=ray_start.environment(request, folder),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        serve(ray, folder, request["head"], closing)
    except BrokenPipeError:
        pass  # The driver has gone.
    except OSError as error:
        print(error, file=sys.stderr, flush=True)
    finally:
        stop_ray()
        while family := processes.descendants(os.getpid()):
            processes.kill(family)
            psutil.wait_procs(family, POLL_SECONDS)
        for each in made:
            shutil.rmtree(each, ignore_errors=True)
    os._exit(0)  # A thread still holds standard input.


def _made_here(head_folder: str | None) -> list[Path]:
    """Create the head's folder privately on this node, and return it if it was created.

    Ray 2.52 ignores a joining node's own folder. It would create the head's path here, open to all
    users.
    """
    if head_folder is not None:
        with contextlib.suppress(OSError):
            Path(head_folder).mkdir(0o700, parents=True)
            return [Path(head_folder)]
    return []


def stop_ray() -> None:
    """Kill Ray, and wait for the models' processes, which then clean up and end by themselves.

    Nothing in Ray needs saving, and asking it to stop takes a second or more.
    """
    family = processes.descendants(os.getpid())
    models = [each for each in family if processes.runs(each, MODEL_MODULE)]
    spared = {each for model in models for each in processes.family(model.pid)}
    processes.kill([each for each in family if each not in spared])
    processes.await_end(models, MODEL_SECONDS)


def await_input(closing: threading.Event) -> None:
    sys.stdin.readline()
    closing.set()


def serve(
    ray: "subprocess.Popen[bytes]", folder: Path, head: str | None, closing: threading.Event
) -> None:
    with contextlib.ExitStack() as files:
        streams = {n: files.enter_context((folder / n).open("w+b")) for n in ("stdout", "stderr")}
        address, closed = None, False
        while not closed:
            if closed := closing.wait(POLL_SECONDS):
                stop_ray()
            if address is None and (address := address_once_up(folder, head)):
                say(token_path=str(folder / "token"), address=address)
            for name, stream in streams.items():
                if text := new_lines(stream):
                    say(stream=name, text=text)
            if not closed and ray.poll() is not None:
                raise OSError(last_words(folder))


def address_once_up(folder: Path, head: str | None) -> str | None:
    """The cluster's address once this node is up, and None until then.

    As its last steps, a head writes the address to a file, and any node says that it will block.
    """
    if head is not None:
        return head if "--block" in (folder / "start.log").read_text(errors="replace") else None
    noted = folder / ray_start.RAY_FOLDER / "ray_current_cluster"
    return (noted.exists() and noted.read_text().strip()) or None


def new_lines(stream: IO[bytes]) -> str:
    whole, newline, rest = stream.read().rpartition(b"\n")
    stream.seek(-len(rest), os.SEEK_CUR)
    return (whole + newline).decode(errors="replace")


def last_words(folder: Path) -> str:
    """The reason why Ray ended, from its logs, which are about to be deleted."""
    said = (folder / "start.log").read_text(errors="replace").strip().splitlines()[-2:]
    logs = folder.glob(f"{ray_start.RAY_FOLDER}/session_latest/logs/*.err")
    said += [file.read_text(errors="replace").partition("\n")[0] for file in logs]
    return re.sub(r"\x1b\[\d+m", "", " ".join(" ".join(said).split()))


def say(**message: str) -> None:
    print(json.dumps(message), flush=True)
