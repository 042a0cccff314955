"""After a change of the problem, `known` reuses all that is still true."""

import moocore
import numpy as np
import pandas as pd
import pytest

from bnb_ray import Choice, InputError, Integer, Optimizer, Problem, Real
from tests.study.changes.plate import Plate, designs_of
from tests.toys import beam, solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")
PLATE = Plate()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return solve(PLATE.problem(), evaluations=60, out=tmp_path_factory.mktemp("first"))


def known_of(result):
    return result.evaluated[result.evaluated["_known"]]


def bowl(v):
    return {"loss": (v["a"] - 0.3) ** 2 + 2 * (v["b"] - 0.6) ** 2 + (v["c"] - 0.8) ** 2}


def bowl_problem(model=None, lower=0.0, upper=1.0):
    return Problem(model, dict.fromkeys("abc", Real(lower, upper)), minimize=["loss"])


def random_bowl_rows(count):
    rows = pd.DataFrame(np.random.default_rng(0).random((count, 3)), columns=list("abc"))
    return rows.assign(**bowl(rows))


@pytest.mark.parametrize(
    "change",
    [
        {"limit": 15.0},
        {"thickest": 8.0},
        {"metals": ("titanium", "steel", "alloy")},
        {"objective": "cost"},
    ],
    ids=str,
)
def test_every_result_is_reused_and_only_checks_repeat_a_design(change, first):
    plate, calls = PLATE.but(**change), []
    result = solve(plate.problem(calls), evaluations=20, known=first)
    assert designs_of(known_of(result)) == designs_of(first.evaluated)
    assert "took 60 of 60 rows" in result.message and result.evaluations == 20
    checks = designs_of(result.log[result.log["_source"] == "check"])
    assert set(calls) & set(designs_of(first.evaluated)) == set(checks)
    assert len(calls) == 20 + len(checks) <= 24
    plate.assert_true(result.front)


def test_several_runs_and_tables_are_joined_and_each_result_counts_once(first, tmp_path):
    other = solve(PLATE.problem(), evaluations=30, seed=1, known=first)
    by_hand = {"t": 2.0, "ribs": 3, "metal": "alloy"}
    pd.DataFrame([by_hand | PLATE.outputs(2.0, 3, "alloy")]).to_csv(tmp_path / "a.csv", index=False)
    result = solve(PLATE.problem(), evaluations=5, known=[first.folder, other, tmp_path / "a.csv"])
    assert sorted(designs_of(known_of(result))) == sorted(
        [*designs_of(other.evaluated), (2.0, 3, "alloy")]
    )


def test_rows_that_one_problem_leaves_out_come_back_in_the_next(first):
    narrow = PLATE.but(thickest=3.0, metals=("steel",), objective="cost")
    second = solve(narrow.problem(), evaluations=10, known=first)
    narrow.assert_true(second.front)
    assert "withdrawn option (metal 'alloy')" in second.message
    third = solve(PLATE.problem(), evaluations=5, known=second)
    assert set(designs_of(known_of(third))) == set(designs_of(first.evaluated)) | set(
        designs_of(second.evaluated)
    )
    PLATE.assert_true(third.front)


def test_in_a_table_of_ones_own_a_mistyped_option_is_no_withdrawn_one():
    row = {"t": 2.0, "ribs": 1, "mass": 1.0, "sag": 1.0, "stress": 1.0}
    with pytest.raises(InputError, match="design 1: metal='Steel ': give one of its options"):
        solve(PLATE.problem(), evaluations=5, known=[row | {"metal": "Steel "}])
    result = solve(PLATE.problem(), evaluations=5, known=[row | {"metal": "brass"}])
    assert "1 row, which has a withdrawn option (metal 'brass')" in result.message


def test_a_front_that_passed_through_start_stays_whole():
    second = solve(beam(), evaluations=20, seed=1, start=solve(beam(), evaluations=300))
    third = solve(beam(), evaluations=5, seed=2, known=second)
    assert moocore.epsilon_additive(third.F, ref=second.F) <= 0


def test_rows_off_a_new_grid_stay_off_the_front(first):
    stepped = PLATE.but(step=0.25)
    result = solve(stepped.problem(), evaluations=15, known=first, surrogate=True)
    stepped.assert_true(result.front)
    assert "off the grid (in 't')" in result.message


def test_rows_outside_the_bounds_train_the_surrogate():
    rows = random_bowl_rows(120).query("not (0.2 <= a <= 0.9 and 0.2 <= b <= 0.9 and c >= 0.2)")
    rows = pd.concat([rows, random_bowl_rows(120).query("c > 0.9")])
    problem = bowl_problem(bowl, 0.2, 0.9)
    with_rows, without = (
        np.median(
            [solve(problem, evaluations=6, seed=s, surrogate=True, known=k).F for s in range(3)]
        )
        for k in (rows, None)
    )
    assert with_rows < without / 30


def test_a_design_that_skipped_its_simulation_is_unevaluated_and_not_failed():
    def problem(limit):
        def model(v):
            volume = {"volume": v["a"] * v["n"]}
            return volume | ({} if volume["volume"] > limit else {"loss": -volume["volume"]})

        variables = {"a": Choice([1, 2, 3]), "n": Integer(1, 5)}
        return Problem(model, variables, minimize=["loss"], constraints={"volume": (None, limit)})

    result = solve(problem(12), known=solve(problem(4)))
    assert result.evaluated["_error"].isna().all() and result.F.tolist() == [[-12]]
    # Only 15 breaks the looser limit too, and of the 15 designs, 7 met the old one.
    assert (result.status, result.evaluations) == ("enumerated", 15 - 7 - 1)


def test_an_output_that_was_never_recorded_is_evaluated_on_the_best_designs_first(first):
    table = first.log.drop(columns="cost")
    result = solve(PLATE.but(objective="cost").problem(), evaluations=30, known=table)
    feasible = first.evaluated["_violation"].eq(0).sum()
    assert f"{feasible} rows, which lack a value (no 'cost')" in result.message
    assert designs_of(first.front)[-1] in designs_of(result.log[result.log["_counted"]])[:5]


def test_the_first_batch_of_a_campaign_uses_what_is_known():
    with Optimizer(bowl_problem(), evaluations=48, known=random_bowl_rows(100)) as optimizer:
        assert bowl(optimizer.ask(8))["loss"].min() < random_bowl_rows(100)["loss"].min() / 10


def test_a_campaign_with_no_stated_budget_learns_early():
    with Optimizer(bowl_problem()) as optimizer:
        for _ in range(8):
            optimizer.tell((designs := optimizer.ask(4)).assign(**bowl(designs)))
        log = optimizer.result().log
    assert (log["_source"] == "surrogate").sum() >= 12


@pytest.mark.parametrize("left", [0, 1, 3, 5])
@pytest.mark.parametrize("surrogate", [False, True])
def test_knowing_nearly_every_design_leaves_just_the_others(left, surrogate):
    def model(v):
        return {"y": (v["a"] - 7) ** 2 + (v["b"] - 9) ** 2}

    problem = Problem(model, dict.fromkeys("ab", Integer(1, 12)), minimize=["y"])
    grid = pd.DataFrame([{"a": a, "b": b} for a in range(1, 13) for b in range(1, 13)])
    grid = grid.assign(**model(grid)).sample(frac=1, random_state=left)
    settings = {"evaluations": 24, "known": grid[left:], "surrogate": surrogate}
    result = solve(problem, **settings)
    assert (result.status, result.F.tolist()) == ("enumerated", [[0]])
    assert len(result.evaluated[["a", "b"]][len(grid) - left :].drop_duplicates()) == left
    with Optimizer(problem, **settings) as optimizer:
        assert len(optimizer.ask(9).merge(grid[:left])) == left == len(optimizer.pending)


def test_rows_that_break_a_limit_by_rounding_are_named_with_a_tolerance_that_admits_them(capsys):
    def best(**fields):
        problem = Problem(
            None,
            dict.fromkeys("abc", Real(0, 100)),
            maximize=["y"],
            cheap=lambda v: {"total": v["a"] + v["b"] + v["c"]},
            constraints={"total": (100, 100)},
            **fields,
        )
        rows = pd.DataFrame([(50, 50, 0, 4), (41.7, 52.2, 6.2, 9)], columns=list("abcy"))
        with Optimizer(problem, known=rows) as optimizer:
            return optimizer.result().front["y"].item()

    assert best() == 4
    said = capsys.readouterr().err
    assert "1 row breaks the limit on 'total' by so little that rounding may be why" in said
    assert best(equality_tolerance=float(said.rpartition("=")[2].strip(".\n"))) == 9
