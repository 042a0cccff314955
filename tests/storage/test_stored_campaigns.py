"""Campaigns that were stored with designs pending go on. `store_campaigns.py` makes them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from bnb_ray import InputError, Optimizer, load
from bnb_ray.storage.files import FORMAT_VERSION
from tests.storage.store_campaigns import SETTINGS, measured, problem
from tests.toys import solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")
HERE = Path(__file__).parent
FORMATS = range(2, FORMAT_VERSION + 1)
TOLD, HANDED_OUT = 28, 33


@pytest.fixture(params=[f"format_{n}/{name}" for n in FORMATS for name in ("campaign", "batches")])
def folder(request, tmp_path):
    return shutil.copytree(HERE / request.param, tmp_path / "lab")


def test_its_pending_designs_keep_their_ids_and_can_be_told(folder):
    before, sheet = load(folder), pd.read_csv(folder / "pending.csv")
    assert (before.evaluations, len(before.evaluated)) == (TOLD, TOLD + 1)
    with Optimizer(problem, out=folder, surrogate=False, **SETTINGS) as optimizer:
        pending, log = optimizer.pending, optimizer.result().log
        assert pending["_id"].tolist() == sheet["_id"].tolist() == [25, 27, 29, 31, 33]
        assert pending["dose"].tolist() == pytest.approx(sheet["dose"].tolist())
        assert log["_id"][log["_status"] == "pending"].tolist() == sheet["_id"].tolist()
        assert optimizer.result().front.equals(before.front)
        with pytest.raises(InputError, match="_id=26 was told before"):
            optimizer.tell({"_id": 26, "cost": 1, "life": 1, "rise": [1, 1]})
        optimizer.tell(measured(pending))
        designs = optimizer.ask(99)
        assert designs["_id"].tolist() == list(range(HANDED_OUT + 1, 61))
        optimizer.tell(measured(designs))
    after = load(folder)
    assert (after.status, after.evaluations, after.run["failures"]) == ("budget", 60, 1)
    assert len(after.log) == 61 and after.log["_id"].is_unique
    worked = before.evaluated[before.evaluated["_error"].isna()]
    assert len(worked.drop(columns="_id").merge(after.evaluated)) == TOLD
    assert after.log[["_started", "_seconds", "_host"]].isna().all(axis=None)


def test_no_told_design_is_given_the_id_of_another():
    log = load(HERE / "format_2" / "campaign").log
    assert (log["_id"] < 0).all() and log["_source"].dropna().tolist() == ["known"]


def test_an_old_campaign_without_its_checkpoint_is_refused_since_its_ids_are_lost(tmp_path):
    folder = shutil.copytree(HERE / "format_2" / "campaign", tmp_path / "lab")
    (folder / "checkpoint.parquet").unlink()
    with pytest.raises(InputError, match="which had its pending designs"):
        Optimizer(problem, out=folder, **SETTINGS)


def test_minimize_carries_it_on(folder):
    result = solve(problem, out=folder, **SETTINGS)
    assert (result.evaluations, result.log["_counted"].sum()) == (60, 60)
    assert "pending" not in set(result.log["_status"])


@pytest.mark.parametrize("version", FORMATS)
def test_a_run_with_known_rows_arrays_and_logarithms_goes_on(version, tmp_path):
    folder = shutil.copytree(HERE / f"format_{version}" / "resin", tmp_path / "run")
    before, after = load(folder), solve(problem, out=folder, **SETTINGS)
    assert (after.evaluations, after.log["_counted"].sum()) == (60, 60)
    assert len(before.evaluated.merge(after.evaluated)) == len(before.evaluated)
