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
from bnb_ray.execution.backends.ray.cluster.connection import connected
from bnb_ray.execution.backends.ray.cluster.launch import NodeProcess
from bnb_ray.settings import Settings
from tests.processes import Program, eventually

pytestmark = pytest.mark.slow

PRELUDE = """
import contextlib, json, os, signal, sys, threading, time
import psutil
from bnb_ray.execution.backends.ray.cluster.connection import connected
from bnb_ray.execution.backends.ray.cluster.connection import kept_alive
from bnb_ray.execution.backends.ray.cluster.connection import warming_up
from bnb_ray.settings import Settings

# As on a terminal. What a shell starts in the background ignores Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)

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
        import threadpoolctl  # It sets a variable when it is imported.
        from bnb_ray import Problem, Real, minimize

        def state():
            numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
            return dict(os.environ), [signal.getsignal(number) for number in numbers]

        def model(v):
            print("from the model")
            return {
                "at home": float(os.environ["HOME"] == home),
                "threads": int(os.environ["OPENBLAS_NUM_THREADS"]),
                "blocked": len(signal.pthread_sigmask(signal.SIG_BLOCK, [])),
                "answer": neighbour.answer(),
            }

        sys.path.append("lib")
        import neighbour
        outputs, home = ["at home", "threads", "blocked", "answer"], os.environ["HOME"]
        problem = Problem(model, {"x": Real(0, 1)}, minimize=outputs)
        before = state()
        with connected(Settings(workers=3)):
            import ray
            assert state()[1] == before[1]
            front = minimize(problem, workers=3, evaluations=1, progress=False).front
            sockets, commands = [], []
            for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    sockets += process.net_connections()
                    commands += process.cmdline()
            token = os.environ["RAY_AUTH_TOKEN_PATH"]
            seen = {
                "cpus": ray.cluster_resources()["CPU"],
                "model": front[outputs].iloc[0].tolist(),
                "hosts": list({s.laddr.ip.removeprefix("::ffff:") for s in sockets}),
                "token": oct(os.stat(token).st_mode)[-3:],
                "shown": open(token).read() in str(commands),
            }
        assert state() == before
        assert not ray.is_initialized() and not psutil.Process().children()
        print(json.dumps(seen))
    """
    variables = {"RAY_ADDRESS": "127.0.0.1:1", "OPENBLAS_NUM_THREADS": "", "OMP_NUM_THREADS": ""}
    with script(code, **variables) as program:
        code, out, err = program.finish()
        assert (code, err, program.family()) == (0, "", [])
    printed, seen = out.splitlines()
    assert printed == "from the model"
    assert json.loads(seen) == {
        "cpus": 3,
        "model": [1, 1, 0, 42],
        "hosts": ["127.0.0.1"],
        "token": "600",
        "shown": False,
    }
    assert [*(tmp_path / "home").iterdir(), *temp.iterdir()] == []


def test_an_inherited_setting_does_not_remove_the_token(script):
    code = """
        import subprocess
        with connected(Settings(workers=1)):
            import ray
            address = ray.get_runtime_context().gcs_address
            stranger = {k: v for k, v in os.environ.items() if not k.startswith("RAY_AUTH")}
            command = [sys.executable, "-m", "bnb_ray.run", f"address={address}", "evaluations=9"]
            for mode in ({}, {"RAY_AUTH_MODE": "disabled"}):
                assert subprocess.run(command, env=stranger | mode).returncode == 2
    """
    with script(code, RAY_AUTH_MODE="disabled") as program:
        code, _, err = program.finish()
    assert code == 0 and err.count("the cluster wants its token") == 2, err


def test_a_sweep_keeps_its_ray_until_the_workers_change(script, tmp_path):
    long_folder = tmp_path / ("long" * 30)
    long_folder.mkdir()
    code = """
        import ray  # Before connecting, so that Ray has read its defaults.
        ids = []
        def run(workers):
            with connected(Settings(workers=workers)):
                assert ray.cluster_resources()["CPU"] == workers
                with connected(Settings(workers=5)):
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


def test_the_model_sees_late_settings_and_draws_its_own_random_numbers(script):
    code = """
        from bnb_ray import Problem, Real, minimize

        def model(v):
            import random, numpy
            time.sleep(0.2)
            return {"a": random.random(), "b": numpy.random.random(), "c": int(os.environ["SEATS"])}

        with warming_up(Settings(workers=2)):
            os.environ["SEATS"] = "7"
            problem = Problem(model, {"x": Real(0, 1)}, minimize=["a", "b", "c"])
            result = minimize(problem, workers=2, evaluations=8, progress=False)
        assert result.evaluated[["a", "b", "c"]].nunique().tolist() == [8, 8, 1]
        assert not psutil.Process().children()
    """
    with script(code) as program:
        assert program.finish() == (0, "", "")


def test_ray_outlives_ctrl_c_but_not_a_killed_driver(script, temp):
    code = """
        import subprocess
        with connected(Settings(workers=1)):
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
    # Uncaught, it would end Python by the signal or with code 1, as Ray's exit hooks decide.
    code = """
        try:
            with connected(Settings(workers=1)):
                time.sleep(600)
        except KeyboardInterrupt:
            sys.exit(130)
    """
    with script(code) as program:
        eventually(lambda: list(temp.iterdir()))
        program.signal_group(number)
        code, _, err = program.finish()
        assert code == (130 if number == signal.SIGINT else -number), err
        eventually(lambda: not program.family())
    assert list(temp.iterdir()) == []


def test_ctrl_c_is_not_lost_in_an_import_that_catches_everything(script, tmp_path):
    (tmp_path / "ray.py").write_text(
        "import os, signal, time\n"
        "try: os.kill(os.getpid(), signal.SIGINT); time.sleep(0.1)\n"
        "except BaseException: pass\n"
    )
    with script("with connected(Settings(address='auto')): pass") as program:
        assert program.finish()[0] == -signal.SIGINT


def test_joining_needs_the_token_and_the_callers_ray_is_left_alone(script):
    code = """
        from bnb_ray import InputError
        address, token = os.environ["HEAD"], os.environ["TOKEN_FILE"]

        def refusal(address):
            try:
                with connected(Settings(address=address)):
                    return "accepted"
            except InputError as error:
                return str(error)

        assert "wants its token" in refusal(address)
        open("wrong", "w").write("guess")
        os.environ["RAY_AUTH_TOKEN_PATH"] = "wrong"
        assert "wants its token" in refusal(address)
        os.environ["RAY_AUTH_TOKEN_PATH"] = token
        with connected(Settings(address=address)):
            joined = cluster_id()

        import ray
        assert not ray.is_initialized()
        ray.init(address=address, logging_level="ERROR")
        with connected(Settings(workers=4)):
            assert cluster_id() == joined
        assert "already connected" in refusal("127.0.0.1:1")
        assert remotely(lambda: 7) == 7
    """
    node = NodeProcess(token=secrets.token_hex(), cpus=1)
    try:
        node.wait()
        variables = {"HEAD": node.address, "TOKEN_FILE": node.token_path}
        with script(code, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", **variables) as program:
            assert program.finish() == (0, "", "")
    finally:
        node.close()


@pytest.mark.parametrize("address", ["local", "head", "head:port", "ray://127.0.0.1:10001"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="is not HOST:PORT"), connected(Settings(address=address)):
        pass


def test_an_address_without_ray_is_refused():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with (
            pytest.raises(InputError, match="Connection refused"),
            connected(Settings(address=address)),
        ):
            pass

        def answer():
            with server.accept()[0] as client:
                client.recv(100)
                client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        server.listen()
        threading.Thread(target=answer).start()
        with (
            pytest.raises(InputError, match="something else does"),
            connected(Settings(address=address)),
        ):
            pass


def test_a_node_that_fails_says_why():
    node = NodeProcess(token="secret", cpus=-1)
    with pytest.raises(OSError, match=r"Ray did not start: .*negative"):
        node.wait()
    node.close()
