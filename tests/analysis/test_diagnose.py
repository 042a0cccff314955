"""`diagnose`, on runs whose faults are known."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnb_ray
from bnb_ray import Catalogue, Choice, InputError, Integer, Optimizer, Problem, Real, analysis
from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.evidence import Evidence, Limit
from tests.analysis import planted
from tests.toys import solve

STORED = Path(__file__).parents[1] / "storage"
TUBE = Path(__file__).parents[2] / "docs/examples/tube/tube.yaml"


def message(run, kind):
    [text] = analysis.diagnose(run).query("kind == @kind")["message"]
    return text


@pytest.mark.slow
@pytest.mark.parametrize("name", planted.CASES)
def test_it_names_what_was_planted_and_nothing_else(name):
    # It may err on one seed in ten, so it has three tries. One that was right is enough.
    found = (planted.mistakes(name, analysis.diagnose(planted.solved(name, s))) for s in range(3))
    assert any(each == (set(), set()) for each in found)


def beam(limit=200.0):
    """The lightest beam has a mass of 3,000 over the limit on its stress."""
    return Problem(
        lambda v: {"mass": 3 * v["b"] * v["h"], "stress": 1000 / (v["b"] * v["h"])},
        {"b": Real(1, 5), "h": Real(1, 5)},
        minimize=["mass"],
        constraints={"stress": (None, limit)},
        units={"mass": "kg", "stress": "MPa"},
    )


def test_the_gain_from_relaxing_a_limit_is_about_the_true_one():
    text = message(solve(beam(), evaluations=300), "binding")
    new, gain = re.search(r"it to (\S+) MPa would lower mass by about (\S+) kg", text).groups()
    assert float(gain) == pytest.approx(3000 / 200 - 3000 / float(new), rel=0.15)


def test_a_limit_that_only_rules_out_a_part_binds_too():
    parts = Catalogue({"name": list("ABC"), "price": [1.0, 5, 9], "heat": [90.0, 40, 30]})
    problem = Problem(
        lambda v: {"cost": v["part"]["price"], "heat": v["part"]["heat"]},
        {"part": parts},
        minimize=["cost"],
        constraints={"heat": (None, 70)},
    )
    assert "with heat 90, cost 1," in message(solve(problem), "binding")


def test_options_that_were_seen_only_early_are_hardly_tried():
    variables = {"x": Real(0, 1), "metal": Choice(["steel", "alloy", "brass"])}
    x, metals = np.linspace(0, 1, 60), ["alloy", "brass", "alloy"] + ["steel"] * 57
    known = pd.DataFrame({"x": x, "metal": metals, "mass": 2 - x})
    campaign = Optimizer(Problem(None, variables, minimize=["mass"]), evaluations=9, known=known)
    text = message(campaign.result(), "untried")
    assert "brass (1 evaluation) and alloy (2 evaluations) were hardly tried" in text


def test_a_proven_front_raises_no_doubt():
    problem = Problem(lambda v: {"f": (v["n"] - 3) ** 2}, {"n": Integer(0, 6)}, minimize=["f"])
    diagnosis = analysis.diagnose(solve(problem))
    assert (len(diagnosis), list(diagnosis)) == (0, ["kind", "name", "message"])


def test_a_run_with_no_feasible_design_says_what_blocks_it():
    assert "stress <= 1 " in message(solve(beam(limit=1), evaluations=100), "infeasible")


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder",
    sorted(file.parent for file in STORED.glob("format_*/*/run.parquet")),
    ids=lambda folder: f"{folder.parent.name}/{folder.name}",
)
@pytest.mark.usefixtures("small_fits")
def test_folders_of_every_format_are_explained(folder):
    result, surrogate = bnb_ray.load(folder), analysis.Surrogate(folder)
    assert analysis.diagnose(folder)["message"].str.len().gt(30).all()
    predicted, accuracy = surrogate.predict(result.front), surrogate.accuracy()
    assert predicted.index.equals(result.front.index)
    assert predicted[accuracy.index[accuracy["predictable"]]].notna().all(axis=None)


def test_it_needs_one_run(tmp_path):
    with pytest.raises(InputError, match="Result or the folder of one run, but got list"):
        analysis.diagnose([tmp_path])
    with pytest.raises(InputError, match="is not a run's folder"):
        analysis.diagnose(tmp_path)


def test_different_next_steps_get_different_folders(tmp_path):
    commands = Commands(Evidence(solve(beam(), evaluations=20, out=tmp_path / "run")))
    first, second, again = (commands.going_on("next", [{"x": x}]) for x in (0.1, 0.2, 0.1))
    assert "run-next'" in first and "run-next-2'" in second and again == first


def test_a_next_step_for_python_runs(tmp_path):
    first = solve(beam(), evaluations=60, out=tmp_path / "it's")
    call = "bnb_ray." + message(first, "binding").partition(" bnb_ray.")[2]
    second = eval(call, {"bnb_ray": bnb_ray, "problem": beam(220)})
    assert second.folder == tmp_path / "it's-relaxed"
    assert second.evaluated["_known"].sum() == first.evaluations


@pytest.mark.slow
def test_the_next_steps_for_the_shell_run_from_any_folder(tmp_path):
    def run(command, folder):
        words = shlex.quote(sys.executable) + command.removeprefix("python")
        done = subprocess.run(words, shell=True, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    home = tmp_path / "a, 'b' \"$(touch x)\" ${c} \\"
    home.mkdir()
    problem = shlex.quote(f"problem={TUBE}")
    run(f"python -m bnb_ray.run {problem} evaluations=12 workers=0 surrogate=false out=run", home)
    evidence = Evidence(home / "run")
    commands, limit = Commands(evidence), evidence.limits[0]
    design = {v.name: v.value(x) for v, x in zip(evidence.variables, evidence.V[3], strict=True)}
    wider = Limit(limit.name, -1.0, 1e6)
    run(commands.going_on("next", [design], wider) + " surrogate=false", tmp_path)
    after = Evidence(home / "run-next")
    assert (after.limits[0], after.evaluated["_known"].sum()) == (wider, 12)
    [number] = evidence.ids(evidence.evaluated.iloc[:1])
    assert evidence.objectives[0] in run(commands.again(number), tmp_path)
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize("flag", [False, True])
@pytest.mark.parametrize(("best", "binds"), [(2, False), (18, True)])
def test_a_clipped_limit_binds_only_if_better_designs_break_it(best, binds, flag):
    def model(v):
        overlap = max(v["x"] - 12, 0)
        return {"cost": 1 + (v["x"] - best) ** 2, "clash": overlap > 0 if flag else overlap}

    problem = Problem(
        model, {"x": Integer(0, 20)}, minimize=["cost"], constraints={"clash": (None, 0)}
    )
    result = solve(problem)
    assert ("binding" in analysis.diagnose(result)["kind"].tolist()) == binds
    rates = analysis.Surrogate(result).pass_rate([{"x": 3}, {"x": 18}], {"x": 1})
    assert rates.tolist() == pytest.approx([1, 0], abs=0.1)


@pytest.mark.parametrize(
    ("values", "lower", "upper", "clipped"),
    [
        ([0, 0, 2, np.nan], -np.inf, 0, True),
        ([5, 5, 4], 5, np.inf, True),
        ([0, 0, -1, 1], -np.inf, 0, False),
        ([0, 2, 1, 1], -np.inf, 0, False),
        ([0, 0, 1, 2], -1, 0, False),
    ],
)
def test_an_output_is_clipped_if_all_that_meet_its_limit_lie_on_it(values, lower, upper, clipped):
    assert Limit("overlap", lower, upper).clips(np.array(values, float)) is clipped
