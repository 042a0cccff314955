"""`related`: results of a similar model, which guide the search and never reach the front."""

import numpy as np
import pytest

from bnb_ray import InputError, Optimizer, load
from bnb_ray.cli.command import main
from tests.study.sources.bowl import (
    LEAST_SAG,
    VARIABLES,
    bowl,
    flattering,
    is_true,
    model,
    run,
    table,
)
from tests.toys import unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")


@pytest.fixture(scope="module")
def whole():
    return run(bowl(), related=table())


def test_they_are_logged_and_counted_but_are_no_results(whole):
    records = whole.log.query("_source == 'related'")
    np.testing.assert_array_equal(records["sag"], table()["sag"])
    assert whole.run["related_rows"] == 60 and whole.evaluations == len(whole.evaluated) == 24
    assert is_true(whole.evaluated) and is_true(whole.front) and whole.log["_id"].is_unique
    assert "60 of 60 rows guide the search" in whole.message


def test_the_front_is_the_same_on_ray(whole, workers):
    assert unnumbered(run(bowl(), related=table(), workers=workers)).equals(unnumbered(whole))


@pytest.mark.parametrize("again", [True, False])
def test_a_run_resumes_with_or_without_them(whole, tmp_path, again):
    run(bowl(), related=table(), out=tmp_path, callback=lambda so_far: so_far.evaluations > 11)
    with pytest.raises(InputError, match=r"related was \w+, now .*related=related, .*known="):
        run(bowl(), related=table(seed=1), out=tmp_path)
    result = run(bowl(), related=table() if again else None, out=tmp_path)
    assert unnumbered(result).equals(unnumbered(whole)) and result.run["related_rows"] == 60


def test_other_bounds_options_and_outputs():
    other = table(grades=("b", "c"), width=1.5).drop(columns=["mass", "heat"]).assign(noise=1.0)
    other.loc[0, ["grade", "sag"]] = "b", None
    result = run(bowl(), related=other, evaluations=12)
    used = (other["grade"] == "b").sum()
    assert result.run["related_rows"] == used and f"{used} of 60 rows guide" in result.message
    assert result.log.query("_source == 'related'")["x[0]"].max() > 1 and is_true(result.evaluated)


def test_a_run_that_lacks_a_variable_and_a_table_together_with_known_rows():
    earlier = bowl(lambda v: flattering({**v, "grade": "b"}), variables={"x": VARIABLES["x"]})
    earlier = run(earlier, surrogate=False, evaluations=30)
    result = run(bowl(), related=[earlier, table()], known=table(model, 5, seed=2), evaluations=8)
    assert result.run["related_rows"] == 90 and result.evaluated["_known"].sum() == 5
    assert is_true(result.evaluated) and result.log["_id"].is_unique


@pytest.mark.parametrize("constants", [{"mesh": 1}, {}], ids=["stale", "refuted"])
def test_stale_known_rows_become_related_ones_and_pass_on(constants):
    first = run(bowl(flattering, constants=constants), surrogate=False, evaluations=40)
    second = run(bowl(), known=first, related=table(count=10), evaluations=10)
    third = run(bowl(), known=second, evaluations=4)
    assert second.run["related_rows"] == third.run["related_rows"] == 50
    assert is_true(second.evaluated) and is_true(third.evaluated)


def test_a_campaign_begins_with_their_best_designs_and_keeps_them(tmp_path):
    related = table()
    with Optimizer(bowl(None), related=related, out=tmp_path) as lab:
        asked = lab.ask(6).merge(related.drop(columns="grade"), on=[f"x[{k}]" for k in range(4)])
        assert len(asked) == 6 and asked["sag"].median() < related["sag"].median()
        lab.tell(asked.assign(sag=asked["sag"] + 20))
    with Optimizer(bowl(None), out=tmp_path) as lab:
        assert len(lab.ask(3)) == 3
        assert lab.result().front["sag"].min() > 0 and lab.result().run["related_rows"] == 60
        with pytest.raises(InputError):
            lab.tell({"_id": -1, "mass": 1, "sag": 1, "heat": 0}, correct=True)


def test_an_array_output_whose_length_the_run_has_yet_to_learn():
    def both(source):
        return lambda v: {**source(v), "heat": [source(v)["heat"], 0.0]}

    result = run(bowl(both(model)), related=table(both(flattering)), evaluations=14)
    assert result.log.query("_source == 'related'")["heat[0]"].max() < 0
    assert result.evaluated["heat[0]"].min() >= 0 and result.run["related_rows"] == 60


def test_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().to_csv("last month.csv", index=False)
    source = "problem.source=tests.study.sources.bowl:bowl"
    assert main([source, "related=last month.csv", "evaluations=8", "workers=0", "out=run"]) == 0
    assert load("run").run["related_rows"] == 60


@pytest.mark.parametrize(
    ("related", "said"),
    [
        (table().drop(columns=["mass", "sag", "heat"]), "related has none of the outputs 'mass'"),
        (table().drop(columns="grade"), "related.* 'grade'"),
        (table().assign(sag="high"), "related.*sag='high'"),
        ("nowhere.csv", "no file .*nowhere"),
        ([table(), 5], r"related\[1\]"),
    ],
)
def test_a_wrong_table_is_refused_by_its_name(related, said, tmp_path):
    with pytest.raises(InputError, match=said):
        run(bowl(), related=related, out=tmp_path / "run")


@pytest.mark.parametrize("algorithm", ["paper", "nsga2"])
def test_the_published_algorithms_refuse_them(algorithm):
    with pytest.raises(InputError, match=f"algorithm={algorithm} .* cannot use related"):
        run(bowl(), related=table(), algorithm=algorithm)


@pytest.mark.slow
@pytest.mark.parametrize("use", ["related", "coarse"])
def test_a_biased_source_finds_the_narrow_valley(use):
    def gap(seed, guided):
        goals = {"minimize": ["sag"], "constraints": {"mass": (None, 0.5)}}
        coarse = flattering if guided and use == "coarse" else None
        related = table(count=200, seed=seed) if guided and use == "related" else None
        problem = bowl(coarse=coarse, coarse_cost=0.03, **goals)
        return run(problem, related=related, seed=seed, window=8).F.min() - LEAST_SAG

    alone, guided = (np.median([gap(s, guided) for s in range(5)]) for guided in (False, True))
    assert guided < alone / 2
