import re

import pandas as pd
import pytest

from bnb_ray import InputError, Problem, Real
from bnb_ray.analysis.metrics import epsilon
from tests.toys import Watched, joint, joint_model, solve

DESIGN = {
    "load": 5e3,
    "count": 4,
    "washer": 1,
    "finish": "bare",
    "bolt": "M10",
    "gauge": 2.5,
    "rows": 3,
}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return solve(joint(Watched(joint_model)), evaluations=3000, out=tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize("form", ["dict", "list", "frame", "csv", "parquet"])
def test_known_designs_are_evaluated_first_and_once(form, tmp_path):
    table = pd.DataFrame([DESIGN, DESIGN]).assign(note="from the drawing")
    table.to_csv(tmp_path / "start.csv", index=False)
    table.to_parquet(tmp_path / "start.parquet")
    start = {"dict": DESIGN, "list": [DESIGN], "frame": table}.get(form, tmp_path / f"start.{form}")
    model = Watched(joint_model)
    solve(joint(model), evaluations=50, start=start)
    assert model.designs.iloc[0].to_dict() == DESIGN
    assert (model.designs == pd.Series(DESIGN)).all(axis=1).sum() == 1


@pytest.mark.parametrize("by_folder", [False, True])
def test_an_earlier_front_of_the_same_model_is_not_paid_for_again(earlier, by_folder):
    model = Watched(joint_model)
    result = solve(joint(model), evaluations=40, start=earlier.folder if by_folder else earlier)
    assert len(model.designs) == 40 < len(earlier.front)
    assert epsilon(result.F * [1, -1], earlier.F * [1, -1]) <= 1e-6


def test_an_earlier_front_of_a_changed_model_is_evaluated_again(earlier):
    def heavier(v):
        return {**joint_model(v), "mass": 2 * joint_model(v)["mass"]}

    result = solve(joint(Watched(heavier)), evaluations=60, start=earlier)
    assert result.evaluations == 60
    assert result.F[:, 0].min() == pytest.approx(2 * earlier.F[:, 0].min())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load": 1}, "design 2: load=1: give a number from 1000 to 90000"),
        ({"count": 2.5}, "count=2.5: give a whole number"),
        ({"count": "four"}, "count='four'"),
        ({"finish": "gold"}, "finish='gold': give one of its options: 'zinc', 'bare', 'oiled'$"),
        ({"bolt": 1}, "bolt=1: give one of its options"),
    ],
)
def test_an_illegal_start_design_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve(joint(), start=[DESIGN, {**DESIGN, **change}])


def test_a_start_design_needs_every_variable():
    with pytest.raises(InputError, match="start has no column 'count'"):
        solve(joint(), start={"load": 2e3})


def test_a_start_file_with_none_of_the_variables_is_refused(tmp_path):
    pd.DataFrame([DESIGN]).add_prefix("my ").to_csv(tmp_path / "start.csv", index=False)
    with pytest.raises(InputError, match=r"start\.csv has no column 'load'"):
        solve(joint(), start=tmp_path / "start.csv")


@pytest.mark.parametrize("from_file", [False, True])
def test_headers_may_differ_in_letter_case(from_file, tmp_path):
    table = pd.DataFrame([DESIGN]).rename(columns=str.title)
    table.to_csv(tmp_path / "start.csv", index=False)
    model = Watched(joint_model)
    solve(joint(model), evaluations=10, start=tmp_path / "start.csv" if from_file else table)
    assert model.designs.iloc[0].to_dict() == DESIGN


def test_variables_that_differ_only_in_case_need_exact_headers():
    variables = {"d": Real(0, 1), "D": Real(2, 3)}
    problem = Problem(lambda v: {"wall": v["D"] - v["d"]}, variables, minimize=["wall"])
    first = solve(problem, evaluations=5, start={"D": 2.5, "d": 0.5}).evaluated.iloc[0]
    assert (first["d"], first["D"]) == (0.5, 2.5)
    with pytest.raises(InputError, match="no column 'd'"):
        solve(problem, start={"D": 2.5})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (b"{header}\n{row}\n{row}\nask,4,1,bare,M10,2.5,3\n", "row 4: column 'load' holds 'ask'"),
        (b"{row}\n{row}\n", "add a header row"),
        (b"{header},note\n{row},\xb3\xf3d\x9f\n", "save it as UTF-8"),
    ],
)
def test_errors_about_a_start_file_name_no_option_of_catalogues(rows, message, tmp_path):
    header, row = (",".join(map(str, each)).encode() for each in (DESIGN, DESIGN.values()))
    (tmp_path / "start.csv").write_bytes(rows.replace(b"{header}", header).replace(b"{row}", row))
    with pytest.raises(InputError, match=message) as refusal:
        solve(joint(), start=tmp_path / "start.csv")
    assert not re.search("=|atalogue", str(refusal.value).replace(str(tmp_path), ""))
