import hashlib
import json

import pytest

from bnb_ray import InputError
from bnb_ray.analysis.report.destination import LEDGER, choose_folder, staged


def publish(folder, files):
    with staged(folder) as stage:
        for name, text in files.items():
            (stage / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LEDGER)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_second_analysis_replaces_and_clears_only_its_own_files(tmp_path):
    publish(tmp_path, {"report.html": "1", "figures/old.png": "1", "figures/edited.png": "1"})
    (tmp_path / "figures/mine.png").write_text("mine")
    (tmp_path / "figures/edited.png").write_text("mine")
    publish(tmp_path, {"report.html": "2", "tables/runs.csv": "2"})
    kept = {"figures/mine.png": "mine", "figures/edited.png": "mine"}
    assert contents(tmp_path) == {"report.html": "2", "tables/runs.csv": "2", **kept}


@pytest.mark.parametrize("earlier", [False, True], ids=["unrelated", "edited"])
@pytest.mark.parametrize("name", ["report.html", "tables/runs.csv"])
def test_a_user_s_file_in_the_way_stops_everything(tmp_path, name, earlier):
    files = {"report.html": "1", "tables/runs.csv": "1"}
    if earlier:
        publish(tmp_path, files)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name} is in the way.*--out"):
        publish(tmp_path, dict.fromkeys(files, "2"))
    assert contents(tmp_path) == before


def test_the_ledger_cannot_have_other_files_removed(tmp_path):
    (tmp_path / "front.parquet").write_text("mine")
    entry = ["front.parquet", hashlib.sha256(b"mine").hexdigest()]
    (tmp_path / LEDGER).write_text(json.dumps([entry]))
    publish(tmp_path, {"report.html": "1"})
    assert contents(tmp_path) == {"front.parquet": "mine", "report.html": "1"}


def test_a_failed_analysis_leaves_the_earlier_one(tmp_path):
    publish(tmp_path, {"report.html": "1"})
    with pytest.raises(InputError, match="cannot write to"):
        publish(tmp_path, {"report.html": "2", "nowhere/file": "2"})
    assert contents(tmp_path) == {"report.html": "1"}


def test_the_default_folder(tmp_path):
    assert choose_folder([tmp_path / "a"], None) == tmp_path / "a"
    assert choose_folder([tmp_path / "a", tmp_path / "b/c"], None) == tmp_path.resolve()
    with pytest.raises(InputError, match="share no parent"):
        choose_folder(["/one/a", "/two/b"], None)
