"""A campaign in a lab: corrections, parts, replicates, designs as built, and unasked results."""

import numpy as np
import pandas as pd
import pytest

from bnb_ray import Choice, InputError, Integer, Optimizer, Problem, Real, load
from bnb_ray.storage.writer import Writer
from tests.toys import solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")


def problem(model=None, **fields):
    return Problem(model, {"x": Real(0, 1)}, minimize=["cost"], maximize=["life"], **fields)


def measured(designs):
    return designs.assign(cost=1 + designs["x"], life=100 * designs["x"])


class Lab:
    """A campaign that is reopened before each step, if it has a folder."""

    def __init__(self, problem, out, **settings):
        self._open = lambda **more: Optimizer(problem, out=out, **settings, **more)
        self._optimizer, self.out = self._open(), out

    def reopen(self, **more):
        self._optimizer.close()
        self._optimizer = self._open(**more)

    def __getattr__(self, name):
        def step(*arguments, **keywords):
            if self.out:
                self.reopen()
            member = getattr(self._optimizer, name)
            return member if name == "pending" else member(*arguments, **keywords)

        return step() if name == "pending" else step


@pytest.fixture(params=["in memory", "reopened"])
def lab_for(request, tmp_path):
    out = tmp_path if request.param == "reopened" else None
    return lambda problem, **settings: Lab(problem, out, **{"evaluations": 30} | settings)


def test_a_mistyped_value_is_replaced_and_stays_in_the_log(lab_for):
    lab = lab_for(problem())
    right = measured(lab.ask(8))[:6].assign(batch="A")
    lab.tell(right.assign(life=right["life"] + 1000 * (right.index == 2)))
    with pytest.raises(InputError, match=r"_id=3 was told before with life=10.*correct=True"):
        lab.tell(right[2:3])
    lab.tell({"_id": 3, "life": right["life"][2]}, correct=True)
    result = lab.result()
    assert sorted(result.front["life"]) == sorted(right["life"]) and result.evaluations == 6
    assert lab.pending["_id"].tolist() == [7, 8] and sorted(result.evaluated["_id"]) == [
        *range(1, 7)
    ]
    old = result.log[result.log["_status"] == "corrected"]
    assert (old["_of"].item(), old["life"].item()) == (3, right["life"][2] + 1000)
    assert result.log.set_index("_id")["batch"][3] == "A"
    lab.tell(measured(pd.concat([lab.pending, lab.ask(99)])))
    result = lab.result()
    assert (result.status, len(result.front)) == ("budget", 30)
    with Optimizer(problem(), known=result) as later:
        assert later.result().front.equals(result.front)


def test_a_correction_may_move_a_design_or_mark_it_as_failed(lab_for):
    lab = lab_for(problem(), evaluations=4)
    lab.tell(measured(lab.ask(4)))
    lab.tell([{"_id": 1, "x": 0.125}, {"_id": 2, "life": None}], correct=True)
    table = lab.result().evaluated.set_index("_id")
    assert table["x"][1] == 0.125 and table["_error"].dropna().index.tolist() == [2]
    assert (lab.result().status, lab.result().run["failures"]) == ("budget", 1)


def test_a_correction_survives_a_kill_before_the_checkpoint(tmp_path, monkeypatch):
    lab = Lab(problem(), tmp_path)
    right = measured(lab.ask(4))
    lab.tell(right.assign(life=[1e4, *right["life"][1:]]))

    def killed(writer, checkpoint, log):
        if "corrected" in log["_status"].to_pylist():
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Writer, "commit", killed)
        lab.tell(right[:1], correct=True)
    assert load(tmp_path).front["life"].max() == 1e4
    assert len(lab.result().front) == 4 == len(load(tmp_path).front)


def test_outputs_told_in_parts_keep_the_design_pending(lab_for, capsys):
    lab = lab_for(problem())
    full = measured(lab.ask(4))
    lab.tell(full.drop(columns="life"))
    assert "For want of 'life', _id 1, 2, 3, 4 are still pending" in capsys.readouterr().err
    assert len(lab.pending) == 4 and lab.result().log["cost"].tolist() == full["cost"].tolist()
    lab.tell(full[["_id", "life"]][:2])
    lab.tell(full[2:].assign(cost=None))
    assert len(lab.result().front) == 4 and lab.pending.empty
    assert lab.result().log["_status"].eq("ok").all()


def test_an_empty_cell_marks_a_failure_that_can_be_completed(lab_for):
    lab = lab_for(problem())
    full = measured(lab.ask(4))
    lab.tell(full.assign(life=[*full["life"][:2], None, None]))
    result = lab.result()
    assert (
        result.run["failures"] == 2 and result.evaluated["cost"].tolist() == full["cost"].tolist()
    )
    # The whole sheet is told again, as it has grown.
    lab.tell(full)
    assert (len(lab.result().front), lab.result().run["failures"]) == (4, 0)
    with pytest.raises(InputError, match="no row has anything new"):
        lab.tell(full)


def test_an_array_may_come_in_a_later_part(lab_for):
    lab = lab_for(problem(constraints={"rise": (None, 5)}))
    lab.tell(measured(lab.ask(3)))
    lab.tell([{"_id": number, "rise": [1, 2 * number]} for number in (1, 2, 3)])
    assert sorted(lab.result().front["rise[1]"]) == [2, 4]


def test_replicates_are_rows_with_one_id_and_cost_nothing(lab_for):
    lab = lab_for(problem(noisy=True))
    designs = lab.ask(3).assign(cost=1.0, life=[10.0, 50.0, 20.0])
    rows = pd.concat([designs.assign(life=designs["life"] + error) for error in (-1, 0, 1)])
    lab.tell(rows)

    def front():
        return lab.result().front[["life", "_repeats"]].to_numpy().tolist()

    assert front() == [[50, 3]]
    assert (lab.result().evaluations, len(lab.result().evaluated)) == (3, 9)
    with pytest.raises(InputError, match="told before"):
        lab.tell(rows[::-1])
    lab.tell({"_id": 2, "cost": 1.0, "life": 54.0})
    assert front() == [[51, 4]]
    lab.tell([{"_id": 2, "life": life} for life in (60.0, 62.0)], correct=True)
    assert front() == [[61, 2]]
    with Optimizer(problem(noisy=True), known=lab.result()) as later:
        assert later.result().front.equals(lab.result().front)


def test_replicates_may_be_told_in_parts(lab_for):
    lab = lab_for(problem(noisy=True))
    lab.ask(1)
    lab.tell([{"_id": 1, "cost": cost} for cost in (1.0, 2.0, 3.0)])
    assert len(lab.pending) == 1
    lab.tell([{"_id": 1, "life": life} for life in (4.0, 5.0, 9.0)])
    assert lab.result().front[["cost", "life", "_repeats"]].to_numpy().tolist() == [[2, 6, 3]]


def test_without_noise_a_repeated_id_is_refused_with_the_remedy():
    with Optimizer(problem()) as lab, pytest.raises(InputError, match="noisy=True"):
        lab.tell(measured(pd.concat([lab.ask(1)] * 2)))


@pytest.mark.parametrize("noisy", [False, True])
def test_a_design_is_shown_as_built_off_its_grid(noisy, lab_for):
    variables = {"celsius": Real(60, 180, step=5), "grams": Integer(100, 900, step=100)}
    lab = lab_for(Problem(None, variables, maximize=["strength"], noisy=noisy))
    built = lab.ask(3).assign(strength=[5.0, 9.0, 7.0])
    built = built.assign(celsius=built["celsius"] - 0.4, grams=built["grams"] + 3)
    for wrong in ({"celsius": 20}, {"grams": 100.5}):
        with pytest.raises(InputError, match=f"{next(iter(wrong))}=.*: give"):
            lab.tell(built.assign(**wrong))
    lab.tell(built)
    result, names = lab.result(), ["celsius", "grams", "strength"]
    for table, rows in ((result.front, built[1:2]), (result.evaluated, built), (result.log, built)):
        assert table[names].to_numpy() == pytest.approx(rows[names].to_numpy(), rel=1e-12)
    assert (lab.ask(9)["celsius"] % 5 == 0).all()


def test_a_model_carries_on_a_campaign_whose_designs_were_built_off_their_grid(tmp_path):
    def model(v):
        return {"y": (v["celsius"] - 100) ** 2}

    stated = Problem(model, {"celsius": Real(60, 180, step=5)}, minimize=["y"])
    with Optimizer(stated, out=tmp_path, evaluations=12, surrogate=False) as lab:
        built = (designs := lab.ask(5)).assign(celsius=designs["celsius"] + 0.4)
        lab.tell(built.assign(**model(built)))
    table = solve(stated, out=tmp_path, evaluations=12).evaluated
    assert len(table) == 12 and np.allclose(table["y"], model(table)["y"])


@pytest.mark.parametrize("correct", [False, True])
def test_no_value_is_invented_for_a_variable_that_becomes_active(correct, lab_for):
    variables = {
        "filler": Choice(["none", "silica"]),
        "share": Real(0.001, 0.3, log=True, when={"filler": "silica"}),
        "x": Real(0, 1),
    }
    lab = lab_for(Problem(None, variables, minimize=["y"]))
    row = {"_id": lab.ask(1, fixed={"filler": "none"})["_id"].item(), "y": 1.0}
    if correct:
        lab.tell(row)
    with pytest.raises(InputError, match="needs a value of 'share'"):
        lab.tell(row | {"filler": "silica"}, correct=correct)
    lab.tell(row | {"filler": "silica", "share": 0.02}, correct=correct)
    assert lab.result().front[["filler", "share"]].to_numpy().tolist() == [["silica", 0.02]]


def test_a_misspelt_variable_is_not_ignored_in_silence(capsys):
    with Optimizer(Problem(None, {"celsius": Real(0, 99)}, minimize=["y"])) as lab:
        lab.tell(lab.ask(1).rename(columns={"celsius": "celcius"}).assign(y=1))
    assert "'celcius' is not read as the variable 'celsius'" in capsys.readouterr().err


@pytest.mark.parametrize("budget", [8, 30])
def test_an_experiment_that_nobody_asked_for_joins_once(budget, tmp_path):
    lab = Lab(problem(), tmp_path, evaluations=budget)
    lab.tell(measured(lab.ask(8)))
    pending = lab.ask(4)
    own = [{"x": 0.5, "cost": 0.5, "life": 500.0}, {"x": 0.25, "cost": 0.25, "life": 50.0}]
    for rows in (own[:1], own[:1], own):
        lab.reopen(known=rows)
    result = load(tmp_path)
    assert result.front["cost"].tolist() == [0.25, 0.5] and lab.pending.equals(pending)
    assert (result.evaluations, len(result.evaluated)) == (8, 10)
    number = result.evaluated.query("life == 500")["_id"].item()
    lab.tell({"_id": number, "life": 5.0}, correct=True)
    lab.reopen(known=own)
    assert lab.result().front["life"].max() <= 100


@pytest.mark.parametrize("noisy", [False, True])
def test_a_correction_reaches_the_campaigns_that_took_the_mistyped_value(noisy, tmp_path):
    first = Lab(problem(noisy=noisy), tmp_path / "a")
    right = measured(first.ask(1))
    first.tell(right.assign(life=999))
    second = Lab(problem(noisy=noisy), tmp_path / "b")
    second.reopen(known=first.out)
    first.tell(right, correct=True)
    with Optimizer(problem(noisy=noisy), known=[first.out, second.out]) as third:
        assert third.result().front["life"].tolist() == right["life"].tolist()
    second.reopen(known=first.out)
    assert second.result().front["life"].tolist() == right["life"].tolist()


def test_the_latest_edit_of_a_known_table_counts(tmp_path):
    lab = Lab(problem(), tmp_path)
    for life in (5, 999, 5, 5, 999):
        lab.reopen(known=[{"x": 0.5, "cost": 1, "life": life}])
        assert lab.result().evaluated["life"].tolist() == [life]


def test_a_design_as_built_stays_a_result_while_its_grid_is_the_same():
    def stated(step):
        return Problem(lambda v: {"y": 0}, {"celsius": Real(60, 180, step=step)}, maximize=["y"])

    with Optimizer(stated(5)) as lab:
        lab.tell(lab.ask(1, fixed={"celsius": 100}).assign(celsius=99.6, y=9))
    again = solve(stated(5), known=lab.result(), evaluations=3)
    assert again.front[["celsius", "y"]].to_numpy().tolist() == [[pytest.approx(99.6), 9]]
    assert solve(stated(10), known=again, evaluations=3).front["y"].tolist() == [0]
