import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

from bnb_ray import Choice, InputError, Integer, Problem, Real, load
from bnb_ray.problems import get
from tests.toys import BOLTS, joint, joint_model, solve


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return solve(joint(), evaluations=3000, seed=4, record=True, out=tmp_path_factory.mktemp("run"))


def test_the_front_is_in_the_users_terms(result):
    front = result.front
    variables = ["load", "count", "washer", "finish", "bolt", "bolt.area", "gauge", "rows"]
    assert list(front) == [*variables, "mass", "capacity", "stress"]
    assert front["bolt.area"].tolist() == BOLTS.set_index("size")["area"][front["bolt"]].tolist()
    assert front["count"].dtype == np.int64
    again = joint_model({**front, "bolt": {"area": front["bolt.area"]}})
    assert pd.DataFrame(again).equals(front[["mass", "capacity", "stress"]])
    assert result.F.tolist() == front[["mass", "capacity"]].to_numpy().tolist()
    assert front["mass"].is_monotonic_increasing
    assert front["capacity"].is_monotonic_increasing
    assert front["stress"].max() <= 200


def test_load_gives_the_same_result(result):
    loaded = load(result.folder)
    for name in ("front", "evaluated", "log", "nodes", "history", "failures", "least_violating"):
        assert getattr(loaded, name).equals(getattr(result, name))
    assert (loaded.run, str(loaded)) == (result.run, str(result))


def test_the_files_are_plain_parquet_with_a_version(result):
    for file in result.folder.rglob("*.parquet"):
        assert pq.read_schema(file).metadata == {b"bnb_ray.format_version": b"3"}
    assert pd.read_parquet(result.folder / "front.parquet").equals(result.front)
    (run,) = pd.read_parquet(result.folder / "run.parquet").to_dict("records")
    assert (run["seed"], run["evaluations"], run["front_size"]) == (4, 3000, len(result.front))
    assert json.loads(run["versions"])["numpy"] == np.__version__
    config = yaml.safe_load((result.folder / "config.yaml").read_text())
    assert (config["problem"]["name"], config["evaluations"]) == ("joint_model", 3000)


def test_the_history_accounts_for_every_evaluation(result):
    history = result.history
    assert history["evaluations"].is_monotonic_increasing
    assert history.filter(like="spent.").sum(axis=1).equals(history["evaluations"])
    assert history["evaluations"].iloc[-1] == 3000
    assert history["best.capacity"].iloc[-1] == result.front["capacity"].max()
    assert result.nodes["evaluations"].sum() == history.iloc[-1][["spent.root", "spent.tree"]].sum()


def test_every_evaluation_is_recorded_and_none_beats_the_front(result):
    records = pd.read_parquet(result.folder / "evaluations")
    assert len(records) == 3000
    assert ((records["_violation"] > 0) == (records["stress"] > 200)).all()
    assert len(result.front.merge(records.drop_duplicates())) == len(result.front)
    good = records[records["_violation"] == 0]
    covering = np.searchsorted(result.F[:, 0], good["mass"] * (1 + 1e-12), side="right") - 1
    assert (result.F[covering, 1] >= good["capacity"] * (1 - 1e-5)).all()


def test_choices_come_back_as_given(tmp_path):
    options = [None, "1", 1, (2, "b"), 2.5, np.sin, np.cos]

    def model(v):
        place = next(k for k, option in enumerate(options) if option == v["c"])
        return {"f": place, "g": -place}

    problem = Problem(model, {"c": Choice(options)}, minimize=["f", "g"])
    result = solve(problem, out=tmp_path)
    assert result.front["c"].tolist() == options
    assert load(tmp_path).front["c"].tolist()[:5] == options[:5]
    assert pd.read_parquet(tmp_path / "front.parquet")["c"].nunique() == 7


def curve(shape):
    def model(v):
        return {"f": 10 * v["x"], "g": -shape(v["x"])}

    problem = Problem(model, {"x": Real(0, 1)}, minimize=["f"], maximize=["g"], vectorized=True)
    return solve(problem, evaluations=2000)


def test_spread_is_even_and_has_the_ends():
    line = curve(lambda x: 1 - x)
    assert line.spread(5)["x"].tolist() == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.005)
    assert [len(line.spread(n)) for n in (1, 2, 10**6)] == [1, 2, len(line.front)]
    with pytest.raises(InputError, match="1 or more"):
        line.spread(0)


def test_spread_of_three_objectives_has_each_ones_best():
    result = solve(get("t5"), evaluations=1500)
    chosen = result.F[result.spread(12).index]
    assert len(np.unique(chosen, axis=0)) == 12
    assert chosen.min(axis=0).tolist() == result.F.min(axis=0).tolist()


@pytest.mark.parametrize(
    ("shape", "knee"),
    [(lambda x: np.interp(x, [0, 0.2, 1], [1, 0.1, 0]), 0.2), (lambda x: 1 - x * x, 0.618)],
)
def test_the_knee(shape, knee):
    assert curve(shape).knee()["x"] == pytest.approx(knee, abs=0.005)


def test_it_shows_itself_in_a_terminal_and_a_notebook(result):
    text, page = str(result), result._repr_html_()
    for shown in (text, page):
        assert all(part in shown for part in ("3,000 evaluations", "mass [g]", str(result.folder)))
    assert len(text.splitlines()) < 14
    assert "<svg" in page


def test_names_stay_text_in_a_notebook():
    name = "<script>"
    problem = Problem(
        lambda v: {name: v["x"], "g": -v["x"]}, {"x": Real(0, 1)}, minimize=[name, "g"], name=name
    )
    assert name not in solve(problem, evaluations=20)._repr_html_()


def test_load_says_what_is_wrong(result, tmp_path):
    with pytest.raises(InputError, match="not a run's folder"):
        load(tmp_path)
    solve(joint(), evaluations=20, out=tmp_path / "a")
    with pytest.raises(InputError, match="it holds several; name one"):
        load(tmp_path)
    front = tmp_path / "a" / "front.parquet"
    newer = pq.read_table(front).replace_schema_metadata({"bnb_ray.format_version": "99"})
    pq.write_table(newer, front)
    with pytest.raises(InputError, match="format version 99: upgrade"):
        load(tmp_path / "a")


def test_the_summary_gives_each_column_the_digits_that_its_range_needs():
    def model(v):
        return {
            "length": 1000 + v["n"] / 1e4,
            "sag": 1 / v["n"],
            "load": v["n"] // 3 + v["n"] / 1e9,
        }

    problem = Problem(model, {"n": Integer(1, 3)}, minimize=["length", "sag", "load"])
    rows = [line.split()[1:4] for line in str(solve(problem)).splitlines()[-3:]]
    assert rows == [
        ["1000.0001", "1", "1e-09"],
        ["1000.0002", "0.5", "2e-09"],
        ["1000.0003", "0.333333", "1"],
    ]
