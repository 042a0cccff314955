"""The oldest releases of Ray that the docs name, fetched from the package index."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from bnb_ray import load
from bnb_ray.execution.backends.ray.cluster.connection import OLDEST_PRIVATE
from bnb_ray.problems import get
from tests.processes import Program, hosts_in
from tests.toys import solve

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]

ISOLATED = Path(__file__).parents[1] / ".ci" / "isolated"
OLDEST_JOINED = "2.44.1"
RUN = ("-m", "bnb_ray.run", "problem=brake", "evaluations=2000", "surrogate=false", "out=run")
# A site's cluster. The file in its home keeps the head from querying cloud metadata addresses.
SITE = """
import os, pathlib, subprocess, sys
home = pathlib.Path.home()
(home / "ray_bootstrap_config.yaml").write_text("{}")
head = subprocess.Popen(
    [sys.executable, "-um", "ray.scripts.scripts", "start", "--head", "--block", "--port=6390",
     "--num-cpus=2", "--include-dashboard=false", "--disable-usage-stats", f"--temp-dir={home}",
     "--node-ip-address=127.0.0.1", "--object-store-memory=100000000"],
    stdout=subprocess.PIPE, text=True,
)
assert any("--block" in line for line in head.stdout)
for mode in ({"RAY_AUTH_MODE": "token"}, {}):
    command = [sys.executable, *sys.argv[1:], "address=127.0.0.1:6390"]
    print("exit", subprocess.run(command, env=os.environ | mode).returncode, flush=True)
"""


@pytest.fixture(autouse=True)
def can_isolate():
    if subprocess.run([ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs a network namespace")


def with_ray(version, folder):
    """The variables with which Python finds that Ray first."""
    # With the two libraries that the newer ones no longer need.
    wanted = [f"ray=={version}", "aiosignal", "frozenlist"]
    options = ["--quiet", "--disable-pip-version-check", "--no-deps", f"--target={folder / 'lib'}"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *wanted], check=True)
    return {"PYTHONPATH": str(folder / "lib")}


def assert_usual_front(folder):
    assert load(folder / "run").front.equals(solve(get("brake"), evaluations=2000).front)


def test_the_oldest_private_ray_stays_on_loopback(tmp_path):
    variables = with_ray("{}.{}.0".format(*OLDEST_PRIVATE), tmp_path)
    strace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=connect,sendto,sendmmsg", "-o", "trace"]
    with Program(*RUN, cwd=tmp_path, prefix=[ISOLATED, *strace], **variables) as program:
        code, _, err = program.finish()
    assert code == 0, err
    assert_usual_front(tmp_path)
    assert "127.0.0.1" in hosts_in((tmp_path / "trace").read_text()) <= {"127.0.0.1", "::1"}


@pytest.mark.parametrize("version", [OLDEST_JOINED, None], ids=["oldest", "installed"])
def test_a_sites_cluster_without_a_token_can_be_joined(version, tmp_path):
    variables = with_ray(version, tmp_path) if version else {}
    if version:
        with Program(*RUN, cwd=tmp_path, prefix=[ISOLATED], **variables) as program:
            code, _, err = program.finish()
        assert code == 2 and f"Ray {version} has no tokens" in err
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        variables |= {"HOME": home, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        variables |= {"RAY_USAGE_STATS_REPORT_URL": "", "RAY_AUTH_MODE": "disabled"}
        with Program("-c", SITE, *RUN, cwd=tmp_path, prefix=[ISOLATED], **variables) as program:
            code, out, err = program.finish()
    assert code == 0 and out.endswith("exit 0\n"), out + err
    # A Ray that knows tokens will not send one to a cluster that has none.
    assert version or ("exit 2" in out and "the cluster has no token" in err)
    assert_usual_front(tmp_path)
