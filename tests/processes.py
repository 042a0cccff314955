"""Aids for tests that start processes."""

import contextlib
import os
import re
import subprocess
import sys
import time
import uuid

import psutil

# Only a hung test waits this long.
PATIENCE_SECONDS = 180
MARK = "BNB_RAY_TEST_MARK"


def eventually(condition, describe=lambda: ""):
    """The first true value of `condition()`."""
    deadline = (asked := time.monotonic()) + PATIENCE_SECONDS
    while not (value := condition()):
        now = time.monotonic()
        assert now < deadline, f"gave up waiting: {describe()}"
        # A condition that starts a program must not take the CPU from what it waits for.
        time.sleep(min(max(20 * (now - asked), 0.05), 0.5))
        asked = time.monotonic()
    return value


def hosts_in(trace):
    """The IP addresses in strace's output."""
    found = re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', trace)
    return {host.removeprefix("::ffff:") for host in found}


class Program(subprocess.Popen):
    """Python in a process group of its own, as a terminal would start it."""

    def __init__(self, *arguments, cwd, prefix=(), **variables):
        self._mark = uuid.uuid4().hex
        super().__init__(
            [*map(str, prefix), sys.executable, *map(str, arguments)],
            cwd=cwd,
            # Ray's process titles would overwrite the environment that holds the mark.
            env={**os.environ, MARK: self._mark, "SPT_NOENV": "1", **variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __exit__(self, *error):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        return super().__exit__(*error)

    def family(self):
        """The program and all that it started, orphans too, as far as they are alive."""
        everything = psutil.process_iter(["environ"])
        return [p for p in everything if (p.info["environ"] or {}).get(MARK) == self._mark]

    def signal_group(self, number):
        os.killpg(self.pid, number)

    def finish(self):
        """Its exit code, standard output and standard error."""
        out, err = self.communicate(timeout=PATIENCE_SECONDS)
        return self.returncode, out, err
