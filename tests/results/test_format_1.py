"""Runs stored in format version 1 open whole, and resume. Never regenerate `format_1/`."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bnb_ray import analysis, load
from bnb_ray.analysis.metrics import epsilon
from tests.results.format_1.model import problem
from tests.toys import solve

STORED = Path(__file__).with_name("format_1")
# By folder: the settings that made it, and what `minimize` returned then.
RUNS = json.loads((STORED / "runs.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


@pytest.mark.parametrize("name", RUNS)
def test_it_opens_whole(name, stored):
    result, then = load(stored / name), RUNS[name]
    assert (result.status, result.evaluations) == (then["status"], then["evaluations"])
    assert result.spread(3).to_dict("records") == then["three designs"]
    assert pd.read_parquet(STORED / name / "run.parquet").columns.isin(result.run).all()
    for table, length in then["lengths"].items():
        plain = pd.read_parquet(STORED / name / f"{table}.parquet")
        plain = plain.drop(columns="finish", errors="ignore")
        assert len(plain) == length
        pd.testing.assert_frame_equal(getattr(result, table)[plain.columns], plain)


@pytest.mark.parametrize("name", RUNS)
def test_it_goes_on_from_its_checkpoint(name, stored):
    before, settings = load(stored / name), RUNS[name]["settings"]
    budget = settings["evaluations"] + 300 * before.run["finished"]
    after = solve(problem, out=stored / name, **{**settings, "evaluations": budget})
    assert (after.status, after.evaluations) == ("budget", budget)
    assert after.history.iloc[1]["seconds"] == before.history.iloc[1]["seconds"]
    assert epsilon(after.F * [1, -1], before.F * [1, -1]) < 0.05
    if settings.get("record"):
        records = [pd.read_parquet(each / name / "evaluations") for each in (STORED, stored)]
        assert len(records[1]) == budget
        pd.testing.assert_frame_equal(records[1].head(len(records[0])), records[0])


def test_the_analysis_reads_it(stored):
    scores = analysis.score_runs(stored / "finished")
    assert scores["onvg"].tolist() == [RUNS["finished"]["lengths"]["front"]]
