"""The package as a user gets it: installed afresh, and run outside the checkout.

It is installed for the Python that `INSTALL_PYTHON` names, or else for the one that runs the tests.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(1800)]

ROOT = Path(__file__).parents[1]
SOURCES = ("bnb_ray", "conf", "problems", "analysis", "slurm")
# The tube is a `Program`, whose solver reads an input deck.
TUBE = ("problem=tube/tube.yaml", "evaluations=100", "out=study")
OWN_PROBLEM = """
from bnb_ray import Integer
from bnb_ray import Problem

def stack(plates):
    return Problem(
        lambda v: {"mass": v["count"], "sag": 1 / v["count"]},
        variables={"count": Integer(1, plates)},
        minimize=["mass", "sag"],
    )
"""


def call(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The sources as they stand, committed to a repository of their own."""
    folder = tmp_path_factory.mktemp("repository")
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for command in (["init"], ["add", "."], [*author, "commit", "--message=Sources"]):
        call("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    call(os.environ.get("INSTALL_PYTHON", sys.executable), "-m", "venv", folder, cwd=folder)
    yield folder / "bin" / "python"
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def offline():
    """A prefix that takes a command's network away, on a machine that allows it."""
    isolated = ROOT / ".ci" / "isolated"
    allowed = subprocess.run([isolated, "true"], capture_output=True).returncode == 0
    return [isolated] if allowed else []


@pytest.fixture
def run(python, offline, tmp_path):
    """Runs the installed Python in the user's folder, which has the manual's examples."""
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    return lambda *arguments: call(*offline, python, *arguments, cwd=tmp_path)


def pip(python, *arguments):
    call(python, "-m", "pip", "--disable-pip-version-check", *arguments, cwd=python.parent)


def install(requirement, python, repository):
    """Install it in place of any earlier copy, and check that no file of the sources is missing."""
    pip(python, "uninstall", "--yes", "bnb-ray")
    pip(python, "install", requirement)
    where = "import bnb_ray; print(*bnb_ray.__path__)"
    installed = Path(call(python, "-c", where, cwd=python.parent).strip())
    assert installed.is_relative_to(python.parents[1])
    for name in SOURCES:
        home = installed if name == "bnb_ray" else installed / name
        files = call("git", "ls-files", cwd=repository / name).splitlines()
        assert [file for file in files if not (home / file).exists()] == []


def test_a_git_url_gives_the_same_files_and_runs_a_program(repository, python, run, tmp_path):
    install(f"git+{repository.as_uri()}", python, repository)
    # Plain NSGA-II has the least to compile.
    run("-m", "bnb_ray.run", *TUBE, "algorithm=nsga2")
    assert len(pd.read_parquet(tmp_path / "study" / "front.parquet")) > 1
    assert len(list((tmp_path / "study").rglob("tube.inp"))) == 100


def test_a_wheel_runs_beside_the_users_own_files(repository, python, run, tmp_path):
    pip(python, "wheel", "--no-deps", f"--wheel-dir={tmp_path / 'dist'}", repository)
    install(*(tmp_path / "dist").glob("*.whl"), python, repository)

    (tmp_path / "problems.py").write_text(OWN_PROBLEM)
    (tmp_path / "conf" / "problem").mkdir(parents=True)
    (tmp_path / "conf" / "config.yaml").write_text("seed: 5\n")
    (tmp_path / "conf" / "problem" / "stack.yaml").write_text("source: problems:stack\nplates: 9\n")

    run("-m", "bnb_ray.run", "out=truss")
    main_job = pd.read_parquet(tmp_path / "truss" / "run.parquet").iloc[0]
    assert (main_job["problem"], main_job["seed"], main_job["finished"]) == ("truss", 0, True)
    assert main_job["front_size"] > 100
    assert "truss" in run("-m", "bnb_ray.analysis", "truss")
    assert (tmp_path / "truss" / "report.html").stat().st_size > 0

    run("-m", "bnb_ray.run", "--config-dir", "conf", "problem=stack", "out=own")
    assert list(pd.read_parquet(tmp_path / "own" / "front.parquet")["count"]) == [*range(1, 10)]
    assert pd.read_parquet(tmp_path / "own" / "run.parquet")["seed"][0] == 5

    run("-m", "bnb_ray.run", *TUBE)
    last = pd.read_parquet(tmp_path / "study" / "history.parquet").iloc[-1]
    assert last["evaluations"] == 100 and last["spent.surrogate"] > 50 and last["front_size"] > 10
    assert len(list((tmp_path / "study").rglob("tube.inp"))) == 100

    run("-m", "bnb_ray.slurm")
    assert (tmp_path / "run.sbatch").read_text() == (ROOT / "slurm" / "run.sbatch").read_text()
