import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from bnb_ray import problems
from bnb_ray.analysis.true_fronts import cache, true_front

PLANTED = np.array([[1.0, 2.0]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BNB_RAY_CACHE", str(tmp_path))
    return tmp_path / "true_fronts"


def command(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["true_fronts", *arguments])
    runpy.run_module("bnb_ray.analysis.true_fronts", run_name="__main__")


def test_a_cached_front_serves_its_own_constants_only():
    cache.write(problems.get("gear"), PLANTED)
    assert np.array_equal(true_front("gear", {"max_teeth": 60.0}), PLANTED)
    assert len(true_front("gear", {"max_teeth": 59})) == 28


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-16], lambda data: data[:-1] + b"\x01"],
    ids=["empty", "cut short", "one byte changed"],
)
def test_a_damaged_file_is_replaced(folder, damage):
    front = true_front("gear")
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert np.array_equal(true_front("gear"), front)
    assert [file.read_bytes() for file in folder.iterdir()] == [whole]


def test_a_changed_table_makes_the_cache_stale(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(problems.__file__).parent, tmp_path / "problems")
    monkeypatch.setattr(problems, "__file__", str(copy / "__init__.py"))
    monkeypatch.setattr(cache, "_source_digest", cache._source_digest.__wrapped__)
    cache.write(problems.get("coupling"), PLANTED)
    assert len(true_front("coupling")) == 1
    with (copy / "bolts.csv").open("a") as table:
        table.write("M42,42,4.5,41.0,45.0\n")
    assert len(true_front("coupling")) == 41


def test_an_unwritable_cache_stops_only_the_command(folder, monkeypatch, capsys):
    folder.write_text("a file, where the folder should be")
    assert len(true_front("gear")) == 28
    with pytest.raises(SystemExit, match="1"):
        command(monkeypatch, "gear")
    assert "set BNB_RAY_CACHE to another folder" in capsys.readouterr().err


def test_the_command_recomputes_what_is_cached(monkeypatch, capsys):
    cache.write(problems.get("gear"), PLANTED)
    command(monkeypatch, "gear", "coupling")
    assert "41 points from (1.230885, 1.023846)" in capsys.readouterr().out
    assert len(cache.read(problems.get("gear"))) == 28


def test_the_command_refuses_an_unknown_problem(monkeypatch, capsys):
    with pytest.raises(SystemExit, match="2"):
        command(monkeypatch, "gears")
    assert "did you mean 'gear'?" in capsys.readouterr().err
