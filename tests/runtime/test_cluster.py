"""Each test that starts Ray does so in a process of its own, as a user's script would."""

import json
import secrets
import signal
import socket
import tempfile
import textwrap
import threading
from pathlib import Path

import pytest

from bnb_ray import InputError
from bnb_ray.runtime.backends.ray.cluster.connection import connected
from bnb_ray.runtime.backends.ray.cluster.launch import NodeProcess
from tests.processes import Program, eventually

PRELUDE = """
import json, os, signal, sys, threading, time
import psutil
from bnb_ray.runtime.backends.ray.cluster.connection import connected
from bnb_ray.runtime.backends.ray.cluster.connection import kept_alive
from bnb_ray.runtime.backends.ray.cluster.connection import warming_up

def remotely(function):
    import ray
    return ray.get(ray.remote(function).remote())

def cluster_id():
    import ray
    return ray.get_runtime_context().get_node_id()
"""


@pytest.fixture
def temp():
    """A folder short enough for Ray to use."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


@pytest.fixture
def script(tmp_path, temp):
    def start(code, **variables):
        (tmp_path / "home").mkdir(exist_ok=True)
        variables = {"HOME": str(tmp_path / "home"), "TMPDIR": str(temp), **variables}
        return Program("-uc", PRELUDE + textwrap.dedent(code), cwd=tmp_path, **variables)

    return start


def test_local_ray_is_private_and_leaves_no_trace(script, tmp_path, temp):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "neighbour.py").write_text("def answer(): return 42")
    code = """
        def state():
            numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
            return dict(os.environ), [signal.getsignal(number) for number in numbers]

        def in_worker():
            print("from the model")
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            return os.environ["HOME"], os.environ["OPENBLAS_NUM_THREADS"], len(blocked)

        def terminated():
            try:
                signal.raise_signal(signal.SIGTERM)
            except SystemExit:
                pass

        sys.path.append("lib")
        import neighbour
        before = state()
        with connected(3, None):
            import ray
            assert state()[1] == before[1]
            processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sockets = [s for process in processes for s in process.net_connections()]
            token = os.environ["RAY_AUTH_TOKEN_PATH"]
            seen = {
                "cpus": ray.cluster_resources()["CPU"],
                "home": os.environ["HOME"],
                "worker": remotely(in_worker),
                "answer": remotely(lambda: neighbour.answer()),
                "hosts": list({s.laddr.ip.removeprefix("::ffff:") for s in sockets}),
                "token": oct(os.stat(token).st_mode)[-3:],
                "shown": any(open(token).read() in str(p.cmdline()) for p in processes),
            }
            try:
                ray.get(ray.remote(max_retries=0)(terminated).remote())
            except ray.exceptions.WorkerCrashedError:
                seen["terminated"] = "died"
        assert state() == before
        assert not ray.is_initialized() and not psutil.Process().children()
        print(json.dumps(seen))
    """
    with script(code, RAY_ADDRESS="127.0.0.1:1", OPENBLAS_NUM_THREADS="") as program:
        code, out, err = program.finish()
        assert (code, err, program.family()) == (0, "", [])
    home = str(tmp_path / "home")
    printed, seen = out.splitlines()
    assert printed == "from the model"
    assert json.loads(seen) == {
        "cpus": 3,
        "home": home,
        "worker": [home, "1", 0],
        "answer": 42,
        "hosts": ["127.0.0.1"],
        "token": "600",
        "shown": False,
        "terminated": "died",
    }
    assert [*Path(home).iterdir(), *temp.iterdir()] == []


def test_a_sweep_keeps_its_ray_until_the_workers_change(script, tmp_path):
    long_folder = tmp_path / ("long" * 30)
    long_folder.mkdir()
    code = """
        import ray  # Before connecting, so that Ray has read its defaults.
        ids = []
        def run(workers):
            with connected(workers, None):
                assert ray.cluster_resources()["CPU"] == workers
                with connected(5, None):
                    ids.append(cluster_id())

        with kept_alive():
            thread = threading.Thread(target=run, args=[1])
            thread.start()
            thread.join()
            run(1)
            assert remotely(lambda: 7) == 7
            run(2)
        assert ids[0] == ids[1] != ids[2]
        assert not ray.is_initialized() and not psutil.Process().children()
    """
    with script(code, TMPDIR=str(long_folder)) as program:
        assert program.finish() == (0, "", "")


def test_workers_see_late_settings_and_draw_their_own_random_numbers(script):
    code = """
        class Worker:
            def draw(self):
                import random, numpy
                return os.environ["LICENCE"], random.random(), numpy.random.random()

        with warming_up(1, None):
            os.environ["LICENCE"] = "late"
            with connected(1, None):
                import ray
                workers = [ray.remote(Worker).remote() for _ in range(2)]
                draws = ray.get([worker.draw.remote() for worker in workers])
        assert [len(set(pair)) for pair in zip(*draws)] == [1, 2, 2]
        assert not psutil.Process().children()
    """
    with script(code) as program:
        assert program.finish() == (0, "", "")


def test_ray_outlives_ctrl_c_but_not_a_killed_driver(script, temp):
    code = """
        import subprocess
        with connected(1, None):
            signal.signal(signal.SIGINT, lambda *_: print("interrupted"))
            print(remotely(lambda: os.getpid()))
            input()
            remotely(lambda: subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
            print(remotely(lambda: os.getpid()))
            input()
    """
    with script(code) as program:
        worker = int(program.stdout.readline())
        before = {process.pid for process in program.family()}
        program.signal_group(signal.SIGINT)
        assert program.stdout.readline() == "interrupted\n"
        print(file=program.stdin, flush=True)
        assert int(program.stdout.readline()) > 0
        assert worker in before <= {process.pid for process in program.family()}
        program.kill()
        eventually(lambda: not program.family())
    assert list(temp.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_start_up_leaves_nothing(script, temp, number):
    # Ctrl-C is noted, as in a run: a KeyboardInterrupt raised inside an import can be swallowed.
    code = (
        "noted = []; signal.signal(signal.SIGINT, lambda *_: noted.append(1))\n"
        "with connected(1, None):\n"
        "    while not noted: time.sleep(0.01)"
    )
    with script(code) as program:
        eventually(lambda: list(temp.iterdir()))
        program.signal_group(number)
        assert program.finish()[0] == (0 if number == signal.SIGINT else -number)
        eventually(lambda: not program.family())
    assert list(temp.iterdir()) == []


def test_joining_needs_the_token_and_the_callers_ray_is_left_alone(script):
    code = """
        from bnb_ray import InputError
        address, token = os.environ["HEAD"], os.environ["TOKEN_FILE"]

        def refusal(address):
            try:
                with connected(None, address):
                    return "accepted"
            except InputError as error:
                return str(error)

        assert "set RAY_AUTH_TOKEN_PATH" in refusal(address)
        open("wrong", "w").write("guess")
        os.environ["RAY_AUTH_TOKEN_PATH"] = "wrong"
        assert "set RAY_AUTH_TOKEN_PATH" in refusal(address)
        os.environ["RAY_AUTH_TOKEN_PATH"] = token
        with connected(None, address):
            joined = cluster_id()

        import ray
        assert not ray.is_initialized()
        ray.init(address=address, logging_level="ERROR")
        with connected(4, None):
            assert cluster_id() == joined
        assert "already connected" in refusal("127.0.0.1:1")
        assert remotely(lambda: 7) == 7
    """
    node = NodeProcess()
    try:
        node.start(token=secrets.token_hex(), cpus=1, memory=2**30)
        node.wait()
        variables = {"HEAD": node.address, "TOKEN_FILE": node.token_path}
        with script(code, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", **variables) as program:
            assert program.finish() == (0, "", "")
    finally:
        node.close()


@pytest.mark.parametrize("address", ["local", "head", "head:port", "ray://127.0.0.1:10001"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="is not HOST:PORT"), connected(None, address):
        pass


def test_an_address_without_ray_is_refused():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(InputError, match="Connection refused"), connected(None, address):
            pass

        def answer():
            with server.accept()[0] as client:
                client.recv(100)
                client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        server.listen()
        threading.Thread(target=answer).start()
        with pytest.raises(InputError, match="something else does"), connected(None, address):
            pass


def test_a_node_that_fails_says_why():
    node = NodeProcess()
    node.start(token="secret", cpus=1, memory=-1)
    with pytest.raises(OSError, match=r"Ray did not start: .*must be nonnegative"):
        node.wait()
    node.close()
