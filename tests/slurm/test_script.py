"""What can be checked of the SLURM support without a SLURM."""

import os
import subprocess
import sys

import pytest

from bnb_ray import InputError
from bnb_ray.slurm import allocation
from bnb_ray.slurm.__main__ import SCRIPT, write_script


def test_the_script_is_written_out_but_never_over_another(tmp_path):
    assert write_script(tmp_path) == write_script(tmp_path / "run.sbatch") == 0
    assert (tmp_path / "run.sbatch").read_text() == SCRIPT.read_text()
    (tmp_path / "run.sbatch").write_text("mine")
    with pytest.raises(InputError, match="exists and differs"):
        write_script(tmp_path)


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({}, "submit the script with sbatch"),
        ({"BNB_RAY_PYTHON": "false"}, "bnb_ray is not installed for false"),
        ({"BNB_RAY_SETUP": "missing.sh"}, "BNB_RAY_SETUP=missing.sh failed"),
        ({"BNB_RAY_REQUEUES": "many"}, "BNB_RAY_REQUEUES=many: give a whole number"),
    ],
)
def test_a_wrong_site_setting_is_named(site, message, tmp_path):
    variables = {"PATH": os.environ["PATH"], "BNB_RAY_PYTHON": sys.executable, **site}
    done = subprocess.run(["bash", SCRIPT], cwd=tmp_path, env=variables, capture_output=True)
    assert done.returncode == 2 and message in done.stderr.decode()


def test_nodes_may_have_different_cpus(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_NODELIST", "n[1-3]")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "32(x2),8")
    monkeypatch.setattr(allocation, "scontrol", lambda *_: "n1\nn2\nn3\n")
    assert [node.cpus for node in allocation.granted_nodes()] == [32, 32, 8]


def test_an_unknown_interface_is_refused(monkeypatch):
    monkeypatch.setenv("BNB_RAY_INTERFACE", "nonesuch")
    with pytest.raises(InputError, match=r"unknown BNB_RAY_INTERFACE 'nonesuch'.*lo"):
        allocation.reachable_ip()
