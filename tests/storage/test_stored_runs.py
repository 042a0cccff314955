"""Runs stored in each format open whole, and resume. `store_runs.py` makes them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bnb_ray import analysis, load
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.storage.checkpoint import read_checkpoint
from bnb_ray.storage.files import FORMAT_VERSION
from tests.storage.store_runs import counted
from tests.toys import solve, unnumbered

HERE = Path(__file__).parent
# By folder: the settings that made it, and what `minimize` returned then.
RUNS = {
    f"format_{version}/{name}": run
    for version in range(1, FORMAT_VERSION + 1)
    for name, run in json.loads((HERE / f"format_{version}" / "runs.json").read_text()).items()
}
# A resumed run evaluates known designs again, to see that the model is the same.
WITNESSES = 4
# These go on with the surrogate.
LONG = ("finished", "surrogate")


@pytest.fixture(params=[pytest.param(n, marks=[pytest.mark.slow] * n.endswith(LONG)) for n in RUNS])
def stored(request, tmp_path):
    """A copy of a run's folder, and its entry in RUNS."""
    name = Path(request.param).name
    return shutil.copytree(HERE / request.param, tmp_path / name), RUNS[request.param]


def test_it_opens_whole(stored):
    folder, then = stored
    result = load(folder)
    assert (result.status, result.evaluations) == (then["status"], then["evaluations"])
    assert result.spread(3).to_dict("records") == then["three designs"]
    assert pd.read_parquet(folder / "run.parquet").columns.isin(result.run).all()
    for table, length in then["lengths"].items():
        if then["status"] == "running" and table == "front" and result.run["format_version"] > 2:
            continue  # The journal may add to it.
        plain = pd.read_parquet(folder / f"{table}.parquet").drop(columns="finish", errors="ignore")
        assert len(plain) == length
        pd.testing.assert_frame_equal(getattr(result, table)[plain.columns], plain)
    assert list(result.evaluated) == [*result.front, "_violation", "_error", "_id"]
    assert len(result.front.merge(unnumbered(result).drop_duplicates())) == len(result.front)
    if result.run["record"] or result.run["format_version"] > 1:
        assert len(result.evaluated) == result.evaluations
    log = result.log.set_index("_id").loc[result.evaluated["_id"]].reset_index()
    pd.testing.assert_frame_equal(log[list(result.front)], result.evaluated[list(result.front)])
    assert result.log["_id"].is_unique and (log["_status"] == "failed").equals(
        log["_error"].notna()
    )
    recorded = log[["_source", "_started", "_seconds", "_host"]].notna()
    assert (recorded == (result.run["format_version"] > 2)).all(axis=None)


def test_it_goes_on_with_no_evaluation_lost_or_paid_for_again(stored):
    (folder, then), calls = stored, []
    before = load(folder)
    # With a slow model, formats 1 and 2 wrote the checkpoint more often than the tables.
    saved = read_checkpoint(folder / "checkpoint.parquet")["run"]["evaluations"]
    saved = max(saved, before.evaluations)
    # The surrogate joins in as it does by default, except where that would take long.
    settings = {"surrogate": None if before.evaluations <= 500 else False, **then["settings"]}
    settings["evaluations"] += 300 * before.run["finished"]
    after = solve(counted(folder.name, calls), out=folder, **settings)
    if before.run["finished"]:
        # For a finished run, nothing that is compared below depends on the surrogate.
        settings["surrogate"] = False
    whole = solve(counted(folder.name, []), out=folder.with_name("whole"), **settings)

    assert (after.status, after.evaluations) == (whole.status, whole.evaluations)
    assert after.run["format_version"] == FORMAT_VERSION
    times = before.history["seconds"].tolist()[:-1]
    assert after.history["seconds"].tolist()[: len(times)] == times
    # A checkpoint may leave out the designs that failed in solves still under way.
    under_way = saved - before.history.filter(like="spent.").iloc[-1].sum()
    calls = calls[WITNESSES:]
    retried = len(calls) - (after.evaluations - saved)
    assert 0 <= retried <= min(under_way, after.run["failures"] - before.run["failures"])
    if "paid" in then and before.run["algorithm"] == "bnb":
        paid = set(map(int, then["paid"].split()))
        again = sum(call in paid for call in calls)
        # An enumeration ends by repeating a few designs on purpose.
        again -= after.history.filter(like="spent.repeat").iloc[-1].sum()
        assert again <= retried + (0 if folder.name == "integers" else 0.01 * len(calls))

    # Each design keeps its id, but for a failure that an old checkpoint left out.
    earlier = before.evaluated[before.evaluated["_error"].isna()]
    assert len(earlier.merge(after.evaluated)) >= len(earlier) * (before.run["format_version"] > 1)
    same_id = before.evaluated.merge(after.log, on="_id", suffixes=("", " now"))
    assert all(same_id[name].equals(same_id[f"{name} now"]) for name in ("load", "gap", "count"))

    old, new, unbroken = (result.F * [1, -1] for result in (before, after, whole))
    if before.run["algorithm"] != "bnb" or after.status == "enumerated":
        assert new == pytest.approx(unbroken)
    else:
        # Only thinning may take a point away.
        assert epsilon(new, old) <= (0.02 if "archive_limit" in settings else 1e-6)
        assert epsilon(old, new) > 0
        assert before.run["finished"] or epsilon(new, unbroken) < 0.05
        assert np.all(new.min(axis=0) <= old.min(axis=0) + 1e-9)
    if before.run["record"]:
        pd.testing.assert_frame_equal(after.evaluated.head(before.evaluations), before.evaluated)
        assert len(pd.read_parquet(folder / "evaluations")) == len(after.evaluated)
        assert len(after.evaluated) == after.evaluations


def test_one_report_takes_runs_of_every_format(tmp_path):
    for version in range(1, FORMAT_VERSION + 1):
        name = ("finished", "killed", "bnb")[version - 1]
        folder = shutil.copytree(HERE / f"format_{version}" / name, tmp_path / str(version))
        if version > 1:
            solve(counted(name, []), out=folder, **RUNS[f"format_{version}/{name}"]["settings"])
    sizes = [len(load(folder).front) for folder in tmp_path.iterdir()]
    assert sorted(analysis.score_runs(tmp_path)["onvg"]) == sorted(sizes)
    assert len(sizes) == FORMAT_VERSION


@pytest.mark.slow
def test_a_surrogate_run_that_is_killed_resumes_to_the_same_front(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "tests.storage.store_runs", tmp_path, "surrogate"],
        cwd=HERE.parents[1],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        check=True,
    )
    folder = tmp_path / "surrogate"
    assert 40 < load(folder).evaluations <= 100
    settings = {"surrogate": None, **RUNS[f"format_{FORMAT_VERSION}/surrogate"]["settings"]}
    resumed, whole = (solve(counted("", []), out=out, **settings) for out in (folder, None))
    pd.testing.assert_frame_equal(unnumbered(resumed), unnumbered(whole))
    assert resumed.front.equals(whole.front)
