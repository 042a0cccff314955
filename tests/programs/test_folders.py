"""`workdir()` and `folders=`."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bnb_ray import InputError, load, workdir
from tests.programs.scripts import around
from tests.toys import solve


def model(v):
    (workdir() / "solver").mkdir()
    (workdir() / "solver" / "x").write_text(repr(v["x"]))
    if v["y"] > 0.9:
        raise RuntimeError("the mesh is broken")
    return {"a": v["x"], "b": 1 - v["x"] + v["y"]}


def on_disk(out="run"):
    return {f"designs/{each.name}" for each in Path(out).glob("designs/*")}


def assert_are_their_own(table, out="run"):
    for x, folder in table[["x", "_folder"]].dropna().to_numpy():
        assert Path(out, folder, "solver", "x").read_text() == repr(x)


@pytest.mark.parametrize("folders", ["all", "front", "none"])
def test_the_folders_that_are_kept(folders, workers):
    settings = {"out": "run", "folders": folders, "workers": workers}
    solve(around(model), evaluations=60, **settings)
    # The second call resumes, and the third only checks the model.
    result = solve(around(model), evaluations=150, **settings)
    solve(around(model), evaluations=150, **settings)
    if folders == "none":
        assert not on_disk() and "_folder" not in result.front
        return
    table = result.evaluated
    for each in (table, result.front, result.failures, result.log):
        assert_are_their_own(each)
    # A design of the front may have been evaluated twice, and then keeps both folders.
    wanted = {*table.merge(result.front[["x", "y"]])["_folder"], *result.failures["_folder"]}
    if folders == "front":
        assert on_disk() == wanted == set(table["_folder"].dropna())
    else:
        assert on_disk() > set(table["_folder"]) > wanted


def test_front_bounds_the_disk_during_the_run_and_removes_only_its_own_files(here):
    def linking(v):
        (workdir() / "mesh").symlink_to(here / "precious")
        return model(v | {"y": v["y"] / 2})

    (here / "precious").mkdir()
    (here / "precious" / "mesh").touch()
    settings = {"out": "run", "folders": "front", "checkpoint_every": 1e-9}
    first = solve(around(linking), evaluations=8, **settings)
    notes = [Path("run", each, "solver", "notes") for each in first.front["_folder"]]
    for file in [*notes, Path("run/designs/README")]:
        file.write_text("mine")
    counts = []
    last = solve(
        around(linking),
        evaluations=400,
        callback=lambda _: counts.append(len(on_disk())),
        **settings,
    )
    assert set(first.front["_folder"]) - set(last.front["_folder"]) and max(counts) < 400
    assert all(
        file.exists() for file in [*notes, Path("run/designs/README"), here / "precious/mesh"]
    )


def test_a_folder_that_was_there_before_is_left_alone():
    Path("run/designs/2").mkdir(parents=True)
    Path("run/designs/2/design.json").write_text("mine")
    result = solve(around(model), evaluations=9, out="run", folders="none")
    assert result.evaluated["_id"].min() == 3 and on_disk() == {"designs/2"}
    assert Path("run/designs/2/design.json").read_text() == "mine"


def test_a_retry_starts_clean():
    def flaky(v):
        assert [each.name for each in workdir().iterdir()] == ["design.json"]
        outputs = model(v | {"y": 0})
        calls.append(v["x"])
        return outputs if calls.count(v["x"]) > 1 else None

    calls = []
    result = solve(around(flaky), evaluations=6, retries=1, out="run")
    assert result.run["failures"] == 0 and on_disk() == set(result.evaluated["_folder"])
    assert result.log["_folder"].count() == 6


def test_without_out_each_folder_is_temporary(here, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(here))
    result = solve(around(model), evaluations=9)
    assert "_folder" not in result.evaluated and len(result.front) and not list(here.iterdir())
    with pytest.raises(InputError, match="outside an evaluation"):
        workdir()


def test_the_models_own_threads_and_runs_side_by_side_get_the_right_folder():
    def threaded(v):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(model, v).result()

    assert_are_their_own(solve(around(threaded), evaluations=9, out="run").evaluated)
    with ThreadPoolExecutor(2) as pool:
        runs = {out: pool.submit(solve, around(model), evaluations=99, out=out) for out in "ab"}
    for out, run in runs.items():
        assert_are_their_own(run.result().evaluated, out)


def test_a_vectorised_call_has_one_folder(workers):
    def vectorised(v):
        workdir()
        return {"a": v["x"], "b": 1 - v["x"] + v["y"]}

    settings = {"evaluations": 300, "out": "run", "folders": "front", "workers": workers}
    for x, folder in (
        solve(around(vectorised, vectorized=True), **settings).front[["x", "_folder"]].to_numpy()
    ):
        assert x in json.loads(Path("run", folder, "design.json").read_text())["x"]


def test_a_quick_model_that_seldom_wants_a_folder_gets_one_with_its_id(workers):
    def seldom(v):
        return model(v) if 0.5 < v["x"] < 0.503 else {"a": v["x"], "b": 1 - v["x"] + v["y"]}

    table = solve(around(seldom), evaluations=4000, out="run", workers=workers).evaluated
    assert table["_folder"].notna().equals(table["x"].between(0.5, 0.503, "neither"))
    assert_are_their_own(table)


def test_known_rows_and_rebuilt_tables_keep_their_folders():
    first = solve(around(model), evaluations=30, out="first")
    second = solve(around(model), evaluations=5, known="first", out="run", folders="front")
    assert second.front["_folder"].notna().all() and len(on_disk("first")) == 30
    assert_are_their_own(second.front)
    for name in ("front", "evaluated"):
        Path("first", f"{name}.parquet").unlink()
    with pytest.warns(UserWarning, match="front.parquet"):
        again = load("first")
    assert again.evaluated.equals(first.evaluated)
    # The rebuilt front may also have a twin, which the archive had merged with its neighbour.
    assert again.front.merge(first.front).equals(first.front)
