"""Ask and tell."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from bnb_ray import Choice, InputError, Integer, Optimizer, Problem, Real, load, minimize
from bnb_ray.storage import writer
from bnb_ray.storage.log.journal import Journal
from tests.study.test_array_outputs import shaft, shaft_model
from tests.toys import beam, beam_model, solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")


def measured(designs):
    return designs.assign(**beam_model(designs))


@pytest.fixture
def lab(tmp_path):
    with Optimizer(beam(None), evaluations=40, out=tmp_path / "lab") as optimizer:
        yield optimizer


def campaign(out, reopen, **settings):
    optimizer = Optimizer(beam(None), out=out, **settings)
    while len(designs := optimizer.ask(8)):
        if reopen:
            optimizer.close()
            optimizer = Optimizer(beam(None), out=out, **settings)
        optimizer.tell(measured(designs))
    optimizer.close()
    return optimizer.result()


@pytest.mark.parametrize(
    "settings", [{"evaluations": 60}, {"evaluations": 300, "surrogate": False}]
)
def test_it_finds_the_front_and_reopening_changes_nothing(settings, tmp_path):
    result = campaign(None, False, **settings)
    assert result.evaluated.equals(campaign(tmp_path, True, **settings).evaluated)
    assert (result.status, result.evaluations) == ("budget", settings["evaluations"])
    assert len(result.front) > 25 and np.median(np.abs(result.front["y"] - 0.3)) < 0.1


def test_ask_never_waits_and_never_repeats(lab):
    designs = pd.concat([lab.ask(count) for count in (1, 0, 25, 30, 5)], ignore_index=True)
    assert designs["_id"].tolist() == list(range(1, 41)) and designs.equals(lab.pending)
    assert not designs.duplicated(["x", "y", "n"]).any() and lab.result().evaluations == 0


@pytest.mark.parametrize("budget", [10, 100])
def test_it_gives_fewer_only_when_the_budget_or_the_space_is_spent(budget):
    variables = {"kind": Choice(["a", "b"]), "n": Integer(1, 11, when={"kind": "b"})}
    with Optimizer(Problem(None, variables, minimize=["f"]), evaluations=budget) as optimizer:
        counts = []
        for _ in range(4):
            counts.append(len(designs := optimizer.ask(5)))
            optimizer.tell(designs.assign(f=designs["n"].fillna(0)))
        assert counts == ([5, 5, 0, 0] if budget == 10 else [5, 5, 2, 0])
        assert optimizer.result().run["finished"]


def test_any_order_any_subset_and_on_disk_at_once(lab, tmp_path):
    designs = measured(lab.ask(9))
    lab.tell(designs.iloc[[7, 2]])
    lab.tell(designs.iloc[4])
    lab.tell({"_id": 1, "mass": 1.0, "sag": 2.0})
    lab.tell([{"_id": 2, "mass": None, "sag": 2.0}, {"_id": 4, "x": 0.25, "mass": 0.1, "sag": 9}])
    lab.tell(designs.iloc[[5]].set_index("_id"))
    stored = load(tmp_path / "lab")
    assert stored.evaluated.equals(lab.result().evaluated) and stored.evaluations == 7
    assert stored.evaluated["_error"].dropna().tolist() == ["the output 'mass' is empty or NaN"]
    assert stored.front.iloc[0].tolist() == [0.25, *designs.loc[3, ["y", "n"]], 0.1, 9]
    lab.close()
    with Optimizer(beam(None), out=tmp_path / "lab") as again:
        assert again.pending["_id"].tolist() == [7, 9] and again.ask(1)["_id"].tolist() == [10]
        assert again.result().run["budget"] == 40


def test_a_design_built_differently_stays_so_while_its_batch_is_pending(tmp_path):
    settings = {"evaluations": 2000, "surrogate": False, "out": tmp_path}
    with Optimizer(beam(None), **settings) as optimizer:
        for _ in range(12):
            optimizer.tell(measured(optimizer.ask(7).round(2)))
    with Optimizer(beam(None), **settings) as optimizer:
        table = optimizer.result().evaluated
        assert (
            len(table) == 84 and table["x"].equals(table["x"].round(2)) and optimizer.pending.empty
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(_id=[2, 3, 99]), "design 3: _id=99 is unknown"),
        (lambda t: t.assign(_id=[2, None, 4]), "design 2: _id=None is unknown"),
        (lambda t: t.assign(_id=[2, 3, 2]), "design 3: _id=2 is in the table twice"),
        (lambda t: t.assign(_id=[2, 1, 4]), "design 2: _id=1 was told before"),
        (lambda t: t.drop(columns="_id"), "has no column '_id'"),
        (lambda t: t.drop(columns=["mass", "sag"]), "has no column 'mass'"),
        (lambda t: t.rename(columns={"sag": "Sag (mm)"}), "has no column 'sag'"),
        (lambda t: t.rename(columns={"mass": "masss"}), "has no column 'mass'"),
        (lambda t: [{"_id": 2, "mass": 1, "sag": 1}, {"_id": 3}], "2: it has no 'mass'"),
        (lambda t: t.assign(x=[0.5, 1.5, 0.5]), "design 2: x=1.5: give a number from 0 to 1"),
        (lambda t: t.assign(sag=[1, 2, "broke"]), "design 3: sag='broke': give a number"),
    ],
)
def test_a_wrong_row_is_refused_and_changes_nothing(change, message, lab, tmp_path):
    designs = measured(lab.ask(4))
    lab.tell(designs[:1])
    before = (tmp_path / "lab" / "checkpoint.parquet").read_bytes()
    with pytest.raises(InputError, match=message):
        lab.tell(change(designs[1:]))
    assert (tmp_path / "lab" / "checkpoint.parquet").read_bytes() == before
    lab.tell(designs[1:])
    assert lab.result().evaluations == 4


@pytest.mark.parametrize("name", ["sheet.csv", "sheet.xlsx"])
def test_a_spreadsheet(name, lab, tmp_path):
    designs, file = measured(lab.ask(4)).round(4), tmp_path / name
    sheet = designs.assign(sag=[*designs["sag"][:2], None, "#DIV/0!"], remark=["", "late", "", ""])

    def save(sheet):
        if name.endswith("xlsx"):
            return sheet.to_excel(file, index=False)
        return file.write_text(sheet.to_csv(sep=";", index=False).replace(".", ","), "utf-8-sig")

    save(sheet.assign(n=[1, 2, 9, 1]))
    with pytest.raises(InputError, match=r"row 4: n=9: give a whole number"):
        lab.tell(file)
    save(sheet)
    lab.tell(file)
    table = lab.result().evaluated
    assert table["x"].equals(designs["x"]) and table["sag"][:2].equals(designs["sag"][:2])
    assert table["_error"].notna().tolist() == [False, False, True, True]


def test_what_could_not_be_written_can_be_told_again(lab, monkeypatch):
    def full(*_):
        raise OSError(28, os.strerror(28))

    designs = measured(lab.ask(3))
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left"):
        patch.setattr(Journal, "append", full)
        lab.tell(designs)
    lab.tell(designs)
    assert lab.result().evaluations == 3


def test_rows_are_told_once_the_journal_has_them(lab, monkeypatch):
    def full(*_):
        raise OSError(28, os.strerror(28))

    designs = measured(lab.ask(3))
    with monkeypatch.context() as patch, pytest.warns(match="The rows are saved.*No space left"):
        patch.setattr(writer, "write_checkpoint", full)
        lab.tell(designs[:2])
    assert lab.result().evaluations == 2 and lab.pending["_id"].tolist() == [3]


def test_threads_take_turns(lab, tmp_path):
    def work(_):
        lab.tell(designs := measured(lab.ask(2)))
        return designs["_id"].tolist(), lab.result().evaluations, len(lab.pending)

    with ThreadPoolExecutor(4) as pool:
        told = [number for ids, *_ in pool.map(work, range(12)) for number in ids]
    assert sorted(told) == list(range(1, 25))
    stored = load(tmp_path / "lab")
    assert sorted(stored.evaluated["_id"]) == stored.log["_id"].tolist() == sorted(told)


def test_start_and_known():
    start, known = (
        [{"x": 0.5, "y": 0.3, "n": 2}],
        measured(pd.DataFrame({"x": [0.0], "y": 0.3, "n": 1})),
    )
    with Optimizer(beam(None), start=start, known=known) as optimizer:
        assert optimizer.result().front.equals(known)
        assert optimizer.ask(3).iloc[0].tolist() == [1, 0.5, 0.3, 2]


def test_array_outputs_after_a_failure_and_with_designs_pending(tmp_path):
    def rows(designs):
        vectors = designs.filter(like="t[").to_numpy()
        return [
            {"_id": i, **shaft_model({"t": t})}
            for i, t in zip(designs["_id"], vectors, strict=True)
        ]

    with Optimizer(shaft(None), evaluations=30, out=tmp_path) as optimizer:
        designs = optimizer.ask(9)
        optimizer.tell({"_id": 1, "mass": None, "sag": None, "rise": None})
        optimizer.tell(rows(designs[1:4]))
    with Optimizer(shaft(None), out=tmp_path) as optimizer:
        assert optimizer.pending.equals(designs[4:].reset_index(drop=True))
        with pytest.raises(InputError, match="changed its length from 3 to 4"):
            optimizer.tell(rows(designs[4:5])[0] | {"rise": np.ones(4)})
        optimizer.tell({"_id": 5, "mass": None, "sag": None, "rise": None})
        optimizer.tell(rows(designs[5:]))
        while len(designs := optimizer.ask(7)):
            optimizer.tell(rows(designs))
        result = optimizer.result()
    assert (result.status, len(result.evaluated), result.run["failures"]) == ("budget", 30, 2)
    assert result.front.filter(like="rise[").to_numpy().min() >= 0


def test_the_folder_is_held_until_it_is_closed(lab, tmp_path):
    with pytest.raises(InputError, match="another run is writing"):
        Optimizer(beam(None), out=tmp_path / "lab")
    lab.close()
    with pytest.raises(InputError, match="closed"):
        lab.ask()
    with pytest.raises(InputError, match="seed was 0, now 1"):
        Optimizer(beam(None), out=tmp_path / "lab", seed=1)
    Optimizer(beam(None), out=tmp_path / "lab").close()


def test_it_and_minimize_carry_on_each_others_runs(tmp_path):
    settings = {"evaluations": 2000, "out": tmp_path, "surrogate": False}
    before = solve(beam(), callback=lambda r: r.evaluations > 300, **settings).evaluations
    with Optimizer(beam(), **settings) as optimizer:
        optimizer.tell(measured(optimizer.ask(20))[:15])
        assert optimizer.result().evaluations == before + 15
    assert solve(beam(), **settings).evaluations == 2000


def test_minimize_needs_a_model():
    with pytest.raises(InputError, match=r"no model to call.*Optimizer"):
        minimize(Problem(None, {"x": Real(0, 1)}, minimize=["f"]))


def line(**fields):
    return Problem(None, {"x": Real(0, 1)}, minimize=["f"], **fields)


@pytest.mark.parametrize("entries", [(0, 1, 3), (1, 2)])
@pytest.mark.parametrize("fields", [{"constraints": {"r": (None, 1)}}, {"keep": ["r"]}])
def test_an_array_with_a_column_left_out_is_refused(entries, fields):
    with Optimizer(line(**fields)) as optimizer, pytest.raises(InputError, match="entries from 0"):
        optimizer.tell(optimizer.ask().assign(f=1, **{f"r[{k}]": 0 for k in entries}))


@pytest.mark.parametrize("cells", [{"r": [0.5]}, {"r[0]": 0.5}])
def test_an_array_of_one_entry_is_a_number(cells):
    with Optimizer(line(constraints={"r": (None, 1)})) as optimizer:
        optimizer.ask()
        optimizer.tell({"_id": 1, "f": 1, **cells})
        assert optimizer.result().front["r"].tolist() == [0.5]


def test_a_design_on_which_cheap_fails_is_not_handed_out():
    problem = line(constraints={"c": (None, 1)}, cheap=lambda v: {"c": math.sqrt(v["x"] - 0.5)})
    with Optimizer(problem, evaluations=100, surrogate=False) as optimizer:
        for _ in range(2):
            designs = optimizer.ask(6)
            assert len(designs) == 6 and designs["x"].min() >= 0.5
            optimizer.tell(designs.assign(f=designs["x"]))
        result = optimizer.result()
    assert result.evaluated["f"].count() == 12 and "ValueError" in result.failures["_error"][0]


def test_if_cheap_admits_nothing_the_run_is_over():
    with Optimizer(line(constraints={"c": (2, None)}, cheap=lambda v: {"c": v["x"]})) as optimizer:
        assert optimizer.ask(4).empty and optimizer.result().status == "infeasible"


def test_a_noisy_models_designs_are_repeated_without_waiting():
    problem = Problem(None, {"n": Integer(1, 3)}, minimize=["f"], noisy=True)
    with Optimizer(problem, evaluations=20, surrogate=False) as optimizer:
        assert [len(optimizer.ask(8)) for _ in range(4)] == [8, 8, 4, 0]
        optimizer.tell(optimizer.pending.assign(f=optimizer.pending["n"]))
        assert optimizer.result().front.loc[0, "_repeats"] > 3


def test_an_option_comes_back_with_a_spreadsheets_digits(tmp_path):
    with Optimizer(Problem(None, {"c": Choice([1 / 3, 2 / 3])}, minimize=["f"])) as optimizer:
        optimizer.ask(2).assign(f=1).to_csv(tmp_path / "sheet.csv", float_format="%.15g")
        optimizer.tell(tmp_path / "sheet.csv")
        assert sorted(optimizer.result().evaluated["c"]) == [1 / 3, 2 / 3]
