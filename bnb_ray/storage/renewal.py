"""A script that keeps changing a folder's lease for as long as the run lives.

The lease is its standard output. Its arguments are the lease's text as JSON, the seconds between
renewals, and the run's process id. It needs only the standard library, and so starts in
milliseconds.
"""

import contextlib
import itertools
import os
import signal
import sys
import threading


def main(lease: str, seconds: float, parent: int) -> None:
    # SLURM signals all of a job's processes, and the run needs its folder a moment longer.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    # A run that ends writes to our standard input. If it is killed that pipe closes, unless the run
    # has a fork, so the parent's id is watched too.
    reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    reader.start()
    for count in itertools.count():
        reader.join(seconds)
        if not reader.is_alive() or (os.name == "posix" and os.getppid() != parent):
            return
        # It is written in place, which works on a full disk too. The text never gets shorter.
        with contextlib.suppress(OSError):
            os.lseek(1, 0, os.SEEK_SET)
            os.write(1, f'{lease[:-1]}, "renewals": {count}}}'.encode())
            # A network file system shows other machines only what was synchronised.
            os.fsync(1)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
