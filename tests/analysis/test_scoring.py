import math

import numpy as np
import pandas as pd
import pytest

from bnb_ray import InputError, analysis
from bnb_ray.analysis.ranks import holm
from tests.analysis.folders import LINE, write_run


def rewrite(file, change):
    change(pd.read_parquet(file)).to_parquet(file)


DAMAGE = {
    "no run.parquet": lambda run: (run / "run.parquet").unlink(),
    "run.parquet cannot be read": lambda run: (run / "run.parquet").write_bytes(b""),
    "front.parquet is missing": lambda run: (run / "front.parquet").unlink(),
    "nodes.parquet cannot be read": lambda run: (run / "nodes.parquet").write_bytes(b"PAR1"),
    "snapshots.parquet cannot be read": lambda run: (run / "snapshots.parquet").write_text("x"),
    "not the record of a bnb-ray run": lambda run: rewrite(
        run / "run.parquet", lambda t: t[["seed"]]
    ),
    "has no column 'f2'": lambda run: rewrite(
        run / "front.parquet", lambda t: t.drop(columns="f2")
    ),
    "has 2 designs, but run.parquet says 5": lambda run: rewrite(
        run / "front.parquet", lambda t: t[:2]
    ),
    "not finite": lambda run: rewrite(run / "front.parquet", lambda t: t.assign(f1=math.nan)),
    "files are damaged": lambda run: rewrite(
        run / "run.parquet", lambda t: t.assign(definition="{")
    ),
    "seed is None": lambda run: rewrite(run / "run.parquet", lambda t: t.assign(seed=None)),
    "do not form a tree": lambda run: rewrite(run / "nodes.parquet", lambda t: t.assign(parent=7)),
    "format 99": lambda run: rewrite(run / "run.parquet", lambda t: t.assign(format_version=99)),
    "unfinished (running)": lambda run: rewrite(
        run / "run.parquet", lambda t: t.assign(finished=False, status="running")
    ),
}


@pytest.mark.parametrize("reason", DAMAGE)
def test_an_unusable_run_is_named_and_skipped(tmp_path, caplog, reason):
    write_run(tmp_path / "good")
    DAMAGE[reason](write_run(tmp_path / "deep" / "er" / "bad", seed=1))
    assert analysis.score_runs(tmp_path)["seed"].tolist() == [0]
    [message] = caplog.messages
    assert message.startswith(f"skipped {tmp_path / 'deep' / 'er' / 'bad'}: ")
    assert reason in message


def test_a_run_counts_once_however_it_is_reached(tmp_path, caplog):
    run = write_run(tmp_path / "a")
    (tmp_path / "loop").symlink_to(tmp_path)
    write_run(tmp_path / "copy")
    assert analysis.compare(run, tmp_path, str(run))["runs"].tolist() == [1]
    assert caplog.messages == [f"skipped {tmp_path / 'copy'}: the same settings and seed as {run}"]


def test_folders_without_a_usable_run_are_refused(tmp_path):
    with pytest.raises(InputError, match="no run in"):
        analysis.compare(tmp_path)
    with pytest.raises(InputError, match="no folder given"):
        analysis.compare()
    with pytest.raises(InputError, match="must be a path, not list"):
        analysis.compare([tmp_path])
    (write_run(tmp_path / "a") / "front.parquet").unlink()
    with pytest.raises(InputError, match=r"no usable run in .*a: front.parquet is missing"):
        analysis.compare(tmp_path)


@pytest.mark.parametrize(
    ("first", "second", "labels"),
    [
        ({}, {"algorithm": "nsga2"}, ["nsga2", "bnb"]),
        ({"budget": 1000}, {"budget": 200}, ["bnb evaluations=200", "bnb evaluations=1000"]),
        ({"tracing": True}, {"tracing": False}, ["bnb tracing=false", "bnb tracing=true"]),
        ({}, {"tuning.leaf.stall": 5}, ["bnb", "bnb tuning.leaf.stall=5"]),
        ({}, {"tuning": "truss_7", "tuning.leaf.stall": 5}, ["bnb", "bnb truss_7"]),
        ({"workers": 1}, {"workers": 2}, ["bnb workers=1", "bnb workers=2"]),
        ({"workers": 1}, {"workers": 2, "seed": 1}, ["bnb"]),
    ],
)
def test_groups_are_named_by_the_settings_that_differ(tmp_path, first, second, labels):
    write_run(tmp_path / "a", **first)
    write_run(tmp_path / "b", **second)
    assert analysis.compare(tmp_path)["group"].tolist() == labels


@pytest.mark.parametrize(
    ("change", "label"),
    [
        ({"problem": "other"}, "other"),
        ({"constants": {"load": 3, "size": 1}}, r"demo \(load=3\)"),
        ({"model_hash": "edited"}, r"demo \(version \w{6}\)"),
        ({"real": True}, r"demo \(version \w{6}\)"),
        ({"maximised": ["f2"]}, r"demo \(version \w{6}\)"),
    ],
)
def test_different_problems_are_never_pooled(tmp_path, change, label):
    write_run(tmp_path / "a", constants={"load": 2, "size": 1})
    write_run(tmp_path / "b", constants={"load": 2.0, "size": 1}, seed=1)
    write_run(tmp_path / "c", **{"constants": {"load": 2, "size": 1}, "seed": 2, **change})
    table = analysis.compare(tmp_path).sort_values("runs")
    assert table["runs"].tolist() == [1, 2]
    assert table["reference"].tolist() == ["none", "merged best"]
    assert table["problem"].is_unique
    assert table["problem"].str.fullmatch(label).iloc[0]


@pytest.mark.parametrize("sign", [1, -1], ids=["minimised", "maximised"])
def test_runs_are_measured_against_their_merged_best(tmp_path, sign):
    common = {"maximised": ["f2"] if sign < 0 else [], "real": True}
    write_run(tmp_path / "a", np.multiply([[0, 8], [4, 4], [6, 0]], [1, sign]), **common)
    write_run(tmp_path / "b", np.multiply([[3, 4], [6, 2]], [1, sign]), seed=1, **common)
    scores = analysis.score_runs(tmp_path)
    assert scores["purity"].tolist() == pytest.approx([2 / 3, 1 / 2])
    assert scores["epsilon"].tolist() == pytest.approx([1 / 6, 1 / 2])
    assert scores["distance"].tolist() == pytest.approx([1 / 3, 1])
    assert scores["igd"].tolist() == pytest.approx([1 / 3, math.sqrt(25 + 4) / 3])


def test_a_lone_run_is_not_called_perfect(tmp_path):
    [row] = analysis.compare(write_run(tmp_path / "a")).to_dict("records")
    assert (row["reference"], row["onvg"]) == ("none", 5)
    assert np.isnan([row["purity"], row["epsilon"], row["distance"], row["hypervolume"]]).all()


def test_means_drop_outliers_but_the_worst_and_the_empty_are_reported(tmp_path):
    for seed, spent in enumerate([100, 110, 120, 130, 9000]):
        write_run(
            tmp_path / str(seed), LINE if seed else np.empty((0, 2)), seed=seed, evaluations=spent
        )
    [row] = analysis.compare(tmp_path).to_dict("records")
    assert (row["runs"], row["evaluations"], row["epsilon"]) == (5, 115, 0)
    assert (row["empty_fronts"], row["epsilon_worst"]) == (1, math.inf)


def test_each_investment_ratio_is_against_the_nearest_nsga2_group(tmp_path):
    np.save(tmp_path / "true.npy", LINE)
    for budget in (100, 400):
        common = {"budget": budget, "evaluations": budget}
        write_run(tmp_path / f"n{budget}", np.add(LINE, 0.4), algorithm="nsga2", **common)
        write_run(tmp_path / f"b{budget}", np.add(LINE, 0.1), **common)
    table = analysis.compare(tmp_path, reference=tmp_path / "true.npy")
    assert table["baseline"].tolist() == ["nsga2 evaluations=100", "nsga2 evaluations=400"] * 2
    # A shift s gives IGD in proportion to s, and a spread of 2s / (2s + 4).
    gain = math.sqrt(4 * (0.8 / 4.8) / (0.2 / 4.2))
    assert table["investment_ratio"].tolist() == pytest.approx([1, 1, gain, gain])


def test_rank_tests(tmp_path):
    for seed in range(6):
        write_run(tmp_path / f"b{seed}", np.add(LINE, 0.01 * seed), seed=seed)
        write_run(
            tmp_path / f"n{seed}", np.add(LINE, 0.2 + 0.01 * seed), seed=seed, algorithm="nsga2"
        )
    write_run(tmp_path / "lone", np.add(LINE, 1), algorithm="paper")
    tests = analysis.rank_tests(tmp_path).set_index("measure")
    assert set(zip(tests["first"], tests["second"], strict=True)) == {("bnb", "nsga2")}
    # Two of the C(12, 6) orders part the groups completely; the least of four tests is times 4.
    exact = 2 / math.comb(12, 6)
    assert tests.loc["epsilon", ["first_wins", "p", "p_holm"]].tolist() == pytest.approx(
        [1, exact, 4 * exact]
    )
    assert tests.loc["purity", "first_wins"] == pytest.approx(7 / 12)
    assert tests["better"].fillna("").tolist() == ["bnb", "bnb", "bnb", ""]


def test_equal_groups_do_not_differ(tmp_path):
    for seed in range(4):
        rounded = np.multiply(LINE, 1 + 1e-15 * (seed % 2))
        write_run(tmp_path / str(seed), rounded, seed=seed, algorithm=("bnb", "nsga2")[seed % 2])
    tests = analysis.rank_tests(tmp_path)
    assert (tests["p"].tolist(), set(tests["first_wins"])) == ([1] * 4, {0.5})


def test_holm():
    corrected = holm(np.array([0.04, 0.01, 0.03, 0.6, 0.7]))
    assert corrected.tolist() == pytest.approx([0.12, 0.05, 0.12, 1, 1])
