"""From a command line to its jobs. Nothing here runs a search."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bnb_ray import problems
from bnb_ray.cli import sweeps, usage
from bnb_ray.cli.command import Command, main
from bnb_ray.settings import ALGORITHMS, Effort, Settings, checked_settings, tuning_names


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jobs_of(line):
    return Command(line.split()).plan.jobs


def names_of(line):
    return [Path(job.settings.out).name for job in sweeps.placed(jobs_of(line), Path("out"))]


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def refusal(line, capsys):
    before = set(Path().rglob("*"))
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines()), set(Path().rglob("*"))) == ("", 1, before)
    return err


def test_the_defaults_are_those_of_settings():
    plan = Command([]).plan
    assert (plan.out, plan.is_sweep, plan.jobs[0].problem["name"]) == (None, False, "truss")
    assert plan.jobs[0].with_settings(out=None).settings == Settings()


def test_values_are_read_as_users_type_them():
    line = "evaluations=1e5 time_limit=12:00:00 +seed=3 tuning.leaf.stall=7 tuning=brake_12"
    plan = Command([*line.split(), "algorithm=paper", "out=2024 (a,b)=é"]).plan
    settings = plan.jobs[0].settings
    assert (settings.evaluations, settings.time_limit, settings.seed) == (100_000, 43_200, 3)
    assert (settings.algorithm, settings.tuning.leaf) == ("paper", Effort(100, 200, 7))
    assert plan.out == Path("2024 (a,b)=é")
    assert Command(["seed=4", "out=s${seed}"]).plan.out == Path("s4")


def test_a_custom_problem_takes_any_arguments():
    (job,) = jobs_of(
        "problem.source=a.py:b problem.span=3 +problem.load.x=1 problem.integers=[0,2]"
    )
    assert job.problem == {
        "name": "custom",
        "source": "a.py:b",
        "integers": [0, 2],
        "span": 3,
        "load": {"x": 1},
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("problem=gaer", "unknown problem 'gaer': did you mean 'gear'?"),
        ("problem=joint.py", "write problem=custom problem.source="),
        ("problem=custom", "problem.source=None: say where your problem is"),
        ("problem=gear problem.source=a.py:b", "goes with problem=custom"),
        ("problem=h1 +problem.nn=3", "unknown key 'problem.nn': did you mean 'problem.n'?"),
        ("problem.span=3", "truss has no constants"),
        ("problem.source=a.py:b problem.integers=2", "give a list"),
        ("algorithm=nsga", "did you mean 'nsga2'?"),
        ("tuning=truss_8", "unknown tuning 'truss_8'"),
        ("experiment=papr", "did you mean 'paper'?"),
        ("sed=1", "unknown key 'sed': did you mean 'seed'?"),
        ("+sed=1", "unknown key 'sed'"),
        ("++tuning.leaf.size=1", "unknown key 'tuning.leaf.size'"),
        ("seed.x=1", "write seed=VALUE"),
        ("evaluations=-5", "evaluations=-5: give a whole number"),
        ("-m evaluations=100,-5", "evaluations=-5: give a whole number"),
        ("seed=1,2", "seed has several values: add -m"),
        ("seed=[1", "seed=[1 cannot be read"),
        ("seed=", "seed= has no value"),
        ("seed=${nope}", "'nope' not found"),
        ("-m seed=range(0)", "has no value in it"),
        ("-m seed=range(1000) window=range(1,1000)", "more than 100,000 jobs"),
        ("-m seed=1,2 out=s${seed}", "out differs between jobs"),
        ("truss", "'truss': write KEY=VALUE"),
        ("~seed", "KEY=null to unset"),
        ("--seed 3", "settings are written KEY=VALUE"),
        ("hydra.job.chdir=true", "would have no effect"),
        ("hydra/launcher=ray", "Could not find 'hydra/launcher/ray'"),
        ("experiment=paper problem=t5", "has no job with problem=t5"),
        ("experiment=paper problem=gear tuning=truss_7", "no job with that problem and tuning"),
        ("--config-dir nowhere", "--config-dir nowhere holds no config.yaml"),
        ("-m seed=1,2 out=/dev/null/sweep", "is not a folder that can be written"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(line, message, capsys):
    assert message in refusal(line, capsys)


@pytest.mark.parametrize("argument", ["--help", "sed=1"])
def test_help_and_errors_import_nothing_heavy(argument):
    command = [sys.executable, "-X", "importtime", "-m", "bnb_ray.run", argument]
    log = subprocess.run(command, capture_output=True, text=True).stderr
    imported = set(re.findall(r"\| +(\w+)$", log, re.MULTILINE))
    assert imported & {"hydra", "numpy", "numba", "pandas", "pyarrow", "ray"} == {"hydra"}


def test_help_lists_every_problem_and_key_and_its_examples_are_valid(capsys):
    assert main(["--help"]) == 0
    words = set(re.findall(r"\w+", capsys.readouterr().out))
    assert {*problems.names(), *ALGORITHMS, *tuning_names(), *vars(Settings())} <= words
    for example in usage.EXAMPLES:
        assert jobs_of(example.replace("'", "").replace("smoke", "smoke problem=gear"))


def test_the_manual_lists_every_key():
    page = (Path(__file__).parents[1] / "docs" / "configuration.md").read_text()
    assert [key for key in vars(Settings()) if f"| `{key}` |" not in page] == []


def test_cfg_prints_the_settings_and_they_can_be_run_again(capsys):
    assert main(["--cfg", "job", "problem=h1", "problem.n=6", "tuning=gear_20", "seed=2"]) == 0
    printed = capsys.readouterr().out
    assert yaml.safe_load(printed)["tuning"]["root"]["generations"] == 800
    write("run/config.yaml", printed)
    (job,) = jobs_of("--config-dir run")
    assert (job.problem["name"], job.problem["n"], job.settings.seed) == ("h1", 6, 2)


def test_own_configs_come_before_the_built_in_ones(capsys):
    write("conf/tuning/gear_20.yaml", "name: mine\nleaf: {population: 8}")
    write("conf/problem/beam.yaml", "# A beam\nsource: beam.py:make\nspan: 2")
    (job,) = jobs_of("--config-dir conf problem=beam problem.span=3 tuning=gear_20")
    assert (job.settings.tuning.leaf, job.name()) == (Effort(8), "beam-bnb-mine-span_3-seed_0")
    assert "add --config-dir conf" in refusal("problem=beam", capsys)
    main(["--help", "-cd", "conf"])
    assert re.search("beam +A beam", capsys.readouterr().out)


@pytest.mark.parametrize(
    "text",
    [
        "problem: gear\nalgorithm: paper\ntuning: gear_20\nseed: 4",
        "defaults: [bnb_ray, override problem: gear, override tuning: gear_20, _self_]\nseed: 4",
    ],
)
def test_an_own_main_file_sets_defaults_that_the_command_line_overrules(text):
    write("conf/study.yaml", text)
    (job,) = jobs_of("-cd conf -cn study")
    assert (job.problem["name"], job.settings.tuning.name, job.settings.seed) == (
        "gear",
        "gear_20",
        4,
    )
    assert names_of("-cd conf -cn study algorithm=nsga2 tuning=auto problem=t6 seed=1") == [
        "t6-nsga2-seed_1"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("defaults: [_self_]\nseed: 1", "begin its defaults list with `- bnb_ray`"),
        ("learning_rate: 1", "unknown key 'learning_rate'"),
        ("seed: [1", "config.yaml"),
        ("- seed", "holds a list"),
    ],
)
def test_an_unusable_main_file_is_refused(text, message, capsys):
    write("conf/config.yaml", text)
    assert message in refusal("--config-dir conf", capsys)


def test_folders_are_named_by_what_shapes_the_result():
    assert names_of("-m problem=gear algorithm=bnb,nsga2 seed=1,1 workers=2 time_limit=5") == [
        "gear-bnb-seed_1",
        "gear-nsga2-seed_1",
    ]
    line = "-m problem=coupling problem.min_torque=2000,2e3 evaluations=1e3 tuning.leaf.stall=5"
    assert names_of(line) == ["coupling-bnb-evaluations_1000-min_torque_2000-leaf.stall_5-seed_0"]
    assert names_of("-m workers=1,2") == [f"truss-bnb-workers_{n}-seed_0" for n in (1, 2)]


def test_awkward_values_give_safe_short_distinct_folders():
    values = ["'../a'", "'.._a'", "A", "a", "-1", "[1,2]", "x" * 300 + "1", "x" * 300 + "2"]
    names = names_of(f"-m problem.source=a/m.py:p,b/m.py:p problem.key={','.join(values)}")
    assert len({name.lower() for name in names}) == 2 * len(values)
    assert all(re.fullmatch(r"m-bnb-[\w.-]{,74}", name) for name in names)


def test_the_paper_experiment_has_every_row_of_the_tables():
    jobs = jobs_of("experiment=paper")
    assert len({job.name() for job in jobs}) == len(jobs) == 27 * 20
    assert {job.settings.tuning.name for job in jobs} == set(tuning_names())
    for job in jobs:
        tuning, algorithm = job.settings.tuning, job.settings.algorithm
        assert tuning == checked_settings({"tuning": tuning.name}).tuning
        assert tuning.name.startswith("auto" if algorithm == "bnb" else job.problem["name"])
        assert (dataclasses.astuple(tuning.leaf) == (None,) * 3) == (algorithm != "paper")


def test_the_command_line_narrows_an_experiment():
    assert names_of("-m experiment=paper problem=gear algorithm=paper,bnb seed=25") == [
        "gear-paper-gear_20-seed_25",
        "gear-paper-gear_18-seed_25",
        "gear-bnb-seed_25",
    ]
    assert names_of("experiment=smoke problem=tong algorithm=bnb evaluations=50") == [
        f"tong-bnb-evaluations_50-seed_{seed}" for seed in (1, 2, 3)
    ]


def test_side_by_side_jobs_share_the_cpus(monkeypatch):
    monkeypatch.setattr(sweeps, "usable_cpus", lambda: 8)
    assert [sweeps.lane_count(n, 20) for n in (-1, -2, 3, 50)] == [8, 7, 3, 20]
    (job,) = jobs_of("")
    assert [sweeps.with_share(job, n).settings.workers for n in (1, 3, 8, 20)] == [8, 2, 0, 0]
    assert sweeps.with_share(job.with_settings(workers=5), 8).settings.workers == 5
