import pandas as pd
import pytest

from bnb_ray import analysis, minimize, problems
from bnb_ray.analysis import published
from bnb_ray.analysis.scoring import load_studies, score_study
from bnb_ray.analysis.tables import results_table
from bnb_ray.settings import tuning_names


@pytest.fixture(scope="module")
def brake(tmp_path_factory):
    out = tmp_path_factory.mktemp("brake")
    settings = {"algorithm": "paper", "tuning": "brake_12", "workers": 0, "progress": False}
    minimize(problems.get("brake"), out=out, **settings)
    return out


def test_the_published_rows_are_the_named_tunings():
    assert sorted(["auto", *published.published_table()["tuning"]]) == tuning_names()


def test_a_run_of_the_paper_s_tuning_stands_above_the_published_figures(brake):
    [study], _ = load_studies([brake], None)
    table = results_table(score_study(study, None))
    ours, theirs = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (ours["Settings"], theirs["Settings"]) == ("paper brake_12", "published")
    figures = [
        theirs[name] for name in ("Evaluations", "Points", "Purity", "GD", "Rel. spread", "IR")
    ]
    assert figures == ["390,000", "399", "21%", "2.1e-4", "0.15", "3.68"]
    assert published.CREDIT in table.notes
    assert published.RECONSTRUCTION not in table.notes


@pytest.mark.parametrize(
    "change",
    [
        {"tuning.leaf.population": 30},
        {"algorithm": "bnb"},
        {"status": "budget", "budget": 1000},
        {"status": "max_nodes"},
        {"builtin": False},
    ],
    ids=str,
)
def test_any_other_run_does_not(brake, tmp_path, change):
    for file in brake.glob("*.parquet"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    pd.read_parquet(brake / "run.parquet").assign(**change).to_parquet(tmp_path / "run.parquet")
    assert analysis.compare(tmp_path).filter(like="published_").isna().all(axis=None)


def test_bearing_is_called_a_reconstruction(tmp_path):
    settings = {"algorithm": "nsga2", "evaluations": 500, "workers": 0, "progress": False}
    minimize(problems.get("bearing"), out=tmp_path, **settings)
    [study], _ = load_studies([tmp_path], None)
    assert published.RECONSTRUCTION in results_table(score_study(study, None)).notes
