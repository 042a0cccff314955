"""The default search against every peer: quality against evaluations, and against wall time."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

from benchmarks import cases, peers
from bnb_ray.analysis.metrics import epsilon

# Each peer's largest budget: what it reaches in a few seconds, or the 100,000 that count.
PEERS = {
    "pymoo NSGA-II": (peers.pymoo_nsga2, 100_000),
    "pymoo mixed GA": (peers.pymoo_mixed, 5_000),
    "pygmo NSGA-II": (peers.pygmo_nsga2, 100_000),
    "Optuna NSGA-II": (peers.optuna_nsga2, 1_000),
}
BUDGETS = (300, *range(1_000, 10_001, 1_000), 14_000, 100_000)
SEEDS = range(1, 6)


def main(_cores: int) -> None:
    cases.ours("truss", 2_000, 0, surrogate=False)
    runs = pd.DataFrame(
        [record for name in cases.CONTINUOUS for seed in SEEDS for record in _race(name, seed)]
    )
    runs.to_csv(cases.OUT / "race.csv", index=False)
    medians = runs.groupby(["problem", "optimiser", "evaluations"], sort=False).median()
    shown = medians["epsilon"].unstack()[[300, 1_000, 5_000, 10_000, 100_000]]
    cases.show("Median epsilon by evaluations", shown.astype(object).fillna(""))
    cases.show("Time to the epsilon that a peer has after 100,000 evaluations", _sooner(medians))
    cases.show("Whole commands", _commands())
    _draw(medians)


def _race(name: str, seed: int) -> list[dict]:
    true, records = cases.truth(name), []

    def record(optimiser: str, evaluations: int, seconds: float, found) -> None:
        score = epsilon(cases.objectives(name, found), true)
        fields = ("problem", "optimiser", "evaluations", "seconds", "epsilon")
        records.append(
            dict(zip(fields, (name, optimiser, evaluations, seconds, score), strict=True))
        )

    for budget in BUDGETS:
        started = time.perf_counter()
        result = cases.ours(name, budget, seed, surrogate=False)
        record("bnb-ray", budget, time.perf_counter() - started, result)
    for optimiser, (run, most) in PEERS.items():
        log = run(cases.problem(name), most, seed)
        for budget in (each for each in BUDGETS if each <= most):
            record(optimiser, budget, log.seconds(budget), log.front(budget))
    return records


def _sooner(medians: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name in cases.CONTINUOUS:
        for peer in ("pymoo NSGA-II", "pygmo NSGA-II"):
            theirs, ours = medians.loc[name, peer, 100_000], medians.loc[name, "bnb-ray"]
            enough = ours[ours["epsilon"] <= theirs["epsilon"]]
            seconds = enough["seconds"].iloc[0] if len(enough) else np.inf
            rows.append(
                {
                    "problem": name,
                    "peer": peer,
                    "its epsilon": theirs["epsilon"],
                    "our evaluations": enough.index[0] if len(enough) else "more",
                    "times sooner": theirs["seconds"] / seconds,
                }
            )
    return pd.DataFrame(rows).set_index("problem")


def _commands() -> pd.DataFrame:
    commands = {"--help": ["--help"], "a config error": ["sed=1"], "the default run": []}
    records = []
    # Taken in turns with pymoo, so that a change in the machine's speed touches both alike.
    for seed in SEEDS:
        pymoo = peers.pymoo_nsga2(cases.problem("truss"), 100_000, seed).seconds(100_000)
        for label, arguments in commands.items():
            with tempfile.TemporaryDirectory() as folder:
                started = time.perf_counter()
                command = [sys.executable, "-m", "bnb_ray.run", *arguments]
                code = subprocess.run(command, cwd=folder, capture_output=True).returncode
                seconds = time.perf_counter() - started
            assert code == (2 if "error" in label else 0)
            records.append((label, seconds, seconds / pymoo))
    table = pd.DataFrame(records, columns=["command", "seconds", "share of pymoo's 100,000"])
    return table.groupby("command", sort=False).median()


def _draw(medians: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplots(2, len(cases.CONTINUOUS), sharey=True)
    for column, name in zip(axes.T, cases.CONTINUOUS, strict=True):
        column[0].set_title(name)
        for optimiser, rows in medians.loc[name].reset_index().groupby("optimiser", sort=False):
            for plot, across in zip(column, ("evaluations", "seconds"), strict=True):
                width = 2.5 if optimiser == "bnb-ray" else 1.2
                plot.loglog(rows[across], rows["epsilon"], ".-", linewidth=width, label=optimiser)
                plot.set(xlabel=across)
                plot.grid(alpha=0.3)
    for plot in axes[:, 0]:
        plot.set_ylabel("epsilon (lower is better)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(cases.OUT / "race.png", dpi=90)
