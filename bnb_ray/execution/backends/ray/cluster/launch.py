"""Starting and stopping the program in node.py."""

import collections
import contextlib
import json
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence

from bnb_ray.execution import processes

LOOPBACK = "127.0.0.1"
# Closing takes milliseconds, unless the node's machine is lost.
CLOSE_SECONDS = 20.0
# This many lines of the node's own output are kept, which is enough to say why it failed.
LAST_LINES = 5


class NodeProcess:
    """A Ray node that begins to start at once, and lives until `close` or this process ends.

    Args:
        ip: The address on which it listens. None is the one on the network that leads to the head.
        head: The address of the head to join. Without it, this node is a head.
        head_folder: The head's temporary folder.
        prefix: A command that runs the node elsewhere, such as `srun`.
    """

    def __init__(
        self,
        *,
        token: str,
        cpus: int,
        ip: str | None = LOOPBACK,
        head: str | None = None,
        head_folder: str | None = None,
        prefix: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.address = self.token_path = ""
        self._last_lines = collections.deque[str](maxlen=LAST_LINES)
        self._answered = threading.Event()
        self._process = subprocess.Popen(
            [*prefix, *processes.program(f"{__package__}.node")],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            **processes.in_own_group(),
        )
        request = {"token": token, "cpus": cpus, "ip": ip, "head": head, "head_folder": head_folder}
        self._tell(json.dumps(request))
        self._listener = threading.Thread(target=self._listen, name="ray-node", daemon=True)
        self._listener.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Return whether the node came up within `seconds`. Raises OSError if it failed."""
        if self._answered.wait(seconds) and not self.address:
            raise OSError(f"Ray did not start: {self.last_words}")
        return bool(self.address)

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def last_words(self) -> str:
        """The end of the node's own output, as one line."""
        return " ".join(self._last_lines) or "it gave no reason"

    def close(self) -> None:
        self.close_all([self])

    @staticmethod
    def close_all(nodes: Sequence["NodeProcess"]) -> None:
        """Close the nodes, and wait until their processes and folders are gone.

        A node that hangs is killed.
        """
        for node in nodes:
            assert node._process.stdin is not None
            # Closing the pipe is not enough if a fork of this process holds it open too.
            node._tell("close")
            with contextlib.suppress(BrokenPipeError):
                node._process.stdin.close()
        deadline = time.monotonic() + CLOSE_SECONDS
        for node in nodes:
            node._listener.join(max(0, deadline - time.monotonic()))
            if node._listener.is_alive():
                node._process.kill()
            node._process.wait()

    def _tell(self, line: str) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if line.startswith(b'{"token_path"'):
                    self.token_path, self.address = json.loads(line).values()
                    self._answered.set()
                elif line.startswith(b'{"stream"'):
                    # A closed terminal must not stop us reading, or the node would block.
                    with contextlib.suppress(OSError, ValueError):
                        stream, text = json.loads(line).values()
                        print(text, end="", file=getattr(sys, stream), flush=True)
                else:
                    self._last_lines.append(line.decode(errors="replace").strip())
        self._answered.set()
