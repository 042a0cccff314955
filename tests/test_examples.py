"""The files under docs/examples: the pages show them as they are, and their commands work."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bnb_ray import load, minimize
from bnb_ray.problem import user_modules
from bnb_ray.problem.loading import load_problem

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def examples(tmp_path):
    yield shutil.copytree(DOCS / "examples", tmp_path / "examples")
    user_modules.import_from([])


@pytest.mark.parametrize(
    ("page", "file"),
    [
        ("tutorial.md", "tube/tube.inp"),
        ("tutorial.md", "tube/tube.yaml"),
        ("ask-and-tell.md", "campaign.py"),
    ],
)
def test_the_page_shows_the_file_or_its_last_part(page, file):
    last = (DOCS / "examples" / file).read_text().rpartition("\n\n")[2]
    assert last in (DOCS / page).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_leads_to_a_design_that_meets_its_limits(examples):
    tutorial, folder = (DOCS / "tutorial.md").read_text(encoding="utf-8"), examples / "tube"
    for kind, block in re.findall(r"```(sh|python)\n(.*?)```", tutorial, re.DOTALL):
        commands = [["python", "-c", block]]
        if kind == "sh":
            commands = [shlex.split(line, comments=True) for line in block.splitlines()]
        for program, *words in commands:
            if program == "python":
                # Only the first search needs to show that Ray works.
                quick = ["workers=0"] * ("bnb_ray.run" in words and "out=results/tube" not in words)
                subprocess.run([sys.executable, *words, *quick], cwd=folder, check=True)
    assert "WALL 2.5" in (folder / "results/first/designs/1/tube.inp").read_text()
    assert "slenderness ≤ 50 binds" in (folder / "results/tube/report.html").read_text("utf-8")
    chosen = load(folder / "results/safe").front.query("sag <= 6").iloc[0]
    drawn = pd.read_parquet(folder / "results/drawn/log.parquet").iloc[0]
    assert drawn["sag"] <= 6 and drawn["slenderness"] <= 47 and drawn["usage"] <= 0.6
    assert drawn["mass"] == pytest.approx(chosen["mass"], rel=0.1)


@pytest.mark.slow
def test_a_strategy_of_ones_own_gets_its_share():
    subprocess.run([sys.executable, DOCS / "examples" / "strategy.py"], check=True)


def test_the_simulators_refusal_reaches_the_user(examples):
    problem = load_problem(f"{examples}/heat_sink.py:problem")
    fins = {"fins": 50, "fin_mm": 1.5, "height_mm": 30}
    start = [{**fins, "base_mm": 5, "metal": "copper", "fan": "F60"}]
    result = minimize(problem, evaluations=20, start=start, workers=0, progress=False)
    assert "meshing failed" in result.failures["_error"].iloc[0]
    assert not result.front.empty


@pytest.mark.slow
def test_a_lab_campaign_of_ten_rounds_each_in_a_new_process(examples):
    def measured(designs):
        heat, share = designs["cure_celsius"], designs["filler_share"].fillna(1e-9)
        best = designs["filler"].map({"none": 1.0, "silica": 0.1, "carbon": 0.01})
        bonus = np.where(designs["filler"] == "carbon", 12, 6) * np.exp(
            -(np.log(share / best) ** 2)
        )
        strength = 30 + bonus - 60 * (designs["hardener"] - 1) ** 2 - (heat - 60) ** 2 / 900
        return designs.assign(minutes=600 * np.exp((60 - heat) / 30), strength=strength)

    sheet, command = examples / "round.csv", [sys.executable, "campaign.py"]
    for turn in range(10):
        subprocess.run(command, cwd=examples, check=True)
        designs = pd.read_csv(sheet)
        assert designs["_id"].tolist() == list(range(8 * turn + 1, 8 * turn + 9))
        # As a spreadsheet with a decimal comma saves it.
        measured(designs).to_csv(sheet, sep=";", decimal=",", index=False, float_format="%.5g")
    last = subprocess.run(command, cwd=examples, check=True, capture_output=True, text=True)
    result = load(examples / "lab")
    assert "Status budget" in last.stdout and len(result.evaluated) == result.evaluations == 80
    shortfall = 42 - (result.front["cure_celsius"] - 60) ** 2 / 900 - result.front["strength"]
    assert len(result.front) >= 12 and shortfall.median() < 0.5
