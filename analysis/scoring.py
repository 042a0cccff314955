"""Measuring every run, and summarising the measures by group."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.analysis import metrics
from bnb_ray.analysis.grouping import Group, Study, group_runs
from bnb_ray.analysis.paths import Folder
from bnb_ray.analysis.published import FIGURES, published_figures
from bnb_ray.analysis.ranks import pairwise_tests
from bnb_ray.analysis.reference import Reference, reference_for
from bnb_ray.analysis.runs import Run, Skipped, find_runs
from bnb_ray.analysis.text import plain
from bnb_ray.errors import InputError

MEASURES = (
    "evaluations",
    "seconds",
    "onvg",
    "purity",
    "distance",
    "gd",
    "igd",
    "spread",
    "relative_spread",
    "epsilon",
    "igd_plus",
    "hypervolume",
)
# A value below this share of a measure's scale is rounding error. It must not decide a rank or a
# ratio.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Scored:
    """A study with its reference, and with tables of its runs, its groups and its rank tests."""

    study: Study
    reference: Reference
    scores: pd.DataFrame
    summary: pd.DataFrame
    tests: pd.DataFrame

    def scores_of(self, group: Group) -> pd.DataFrame:
        """The scores of the group's runs, in their order."""
        return self.scores[self.scores["group"] == group.label]

    @property
    def ranking(self) -> list[Group]:
        """The groups by median epsilon, best first. Ties go to the fewest evaluations."""
        order = np.lexsort((self.summary["evaluations"], self.summary["epsilon_median"]))
        return [self.study.groups[position] for position in order]

    @property
    def has_best(self) -> bool:
        """Whether any group has a median epsilon to be ranked by."""
        return bool(np.isfinite(self.summary["epsilon_median"]).any())

    def median_run(self, group: Group) -> Run:
        """The median run by epsilon. Of two middle runs, it is the worse."""
        order = np.argsort(self.scores_of(group)["epsilon"].to_numpy(), kind="stable")
        return group.runs[int(order[len(order) // 2])]


def load_studies(
    folders: Sequence[Folder], file: Folder | None
) -> tuple[list[Study], list[Skipped]]:
    """The usable runs by problem, and the skipped ones, which are also logged."""
    runs, skipped = find_runs(folders)
    studies, repeats = group_runs(runs)
    if file is not None and len(studies) > 1:
        names = ", ".join(study.label for study in studies[:4])
        raise InputError(
            f"--reference fits one problem, but the folders hold {len(studies)} ({names}"
            f"{', ...' if len(studies) > 4 else ''}): give the folders of one"
        )
    skipped += repeats
    for skip in skipped:
        logging.getLogger(__package__).warning("%s", plain(skip))
    return studies, skipped


def score_study(
    study: Study, file: Folder | None, after_each: Callable[[], None] = lambda: None
) -> Scored:
    """Measure the runs one at a time, so that only one front is in memory."""
    reference = reference_for(study, file)
    rows = []
    for group in study.groups:
        for run in group.runs:
            names = {"problem": study.label, "group": group.label}
            facts = {key: run.record[key] for key in ("algorithm", "seed", "status")}
            source = {"reference": reference.kind, "folder": str(run.folder)}
            rows.append(names | facts | _measures(run, reference) | source)
            after_each()
    scores = pd.DataFrame(rows)
    return Scored(
        study, reference, scores, _summary(study, reference, scores), pairwise_tests(scores)
    )


def _measures(run: Run, reference: Reference) -> dict[str, float]:
    front, true = run.front(), reference.points
    size = float(np.abs(true).max()) if len(true) else 0.0
    distances = {
        "GD": _without_rounding(metrics.gd(front, true, continuous=reference.continuous), size),
        "IGD": _without_rounding(metrics.igd(front, true), size),
    }
    spread = metrics.spread(front, true)
    return {
        "evaluations": run.record["evaluations"],
        "seconds": run.record["seconds"],
        "onvg": metrics.onvg(front),
        "purity": metrics.purity(front, true) if len(true) else math.nan,
        "distance": distances[reference.distance_kind],
        "gd": distances["GD"],
        "igd": distances["IGD"],
        "spread": spread,
        "relative_spread": _without_rounding(abs(reference.spread - spread)),
        "epsilon": _without_rounding(metrics.epsilon(front, true)),
        "igd_plus": _without_rounding(metrics.igd_plus(front, true)),
        "hypervolume": metrics.hypervolume(front, true),
    }


def _without_rounding(value: float, scale: float = 1.0) -> float:
    return 0.0 if abs(value) < ROUNDING * scale else value


def _summary(study: Study, reference: Reference, scores: pd.DataFrame) -> pd.DataFrame:
    rows: dict[str, dict[str, Any]] = {}
    for group in study.groups:
        own = scores[scores["group"] == group.label]
        rows[group.label] = {
            "problem": study.label,
            "group": group.label,
            "algorithm": group.settings["algorithm"],
            "tuning": group.settings["tuning"],
            "runs": len(own),
            "empty_fronts": int((own["onvg"] == 0).sum()),
            **{measure: _mean(own[measure]) for measure in MEASURES},
            "epsilon_median": float(np.median(own["epsilon"])),
            "epsilon_worst": float(np.max(own["epsilon"].to_numpy())),
            "distance_kind": reference.distance_kind,
            "reference": reference.kind,
        }
    for group in study.groups:
        row, baseline = rows[group.label], _baseline(group, study)
        row["baseline"] = baseline and baseline.label
        row["investment_ratio"] = _investment(row, rows[baseline.label]) if baseline else math.nan
        row |= {f"published_{name}": math.nan for name in FIGURES}
        row |= {"published_comparable": None} | published_figures(group)
    return pd.DataFrame(list(rows.values())).astype(
        {"baseline": "string", "published_comparable": "boolean"}
        | {f"published_{name}": "float64" for name in FIGURES}
    )


def _mean(values: "pd.Series[float]") -> float:
    kept = metrics.without_outliers(values)
    return float(kept.mean()) if len(kept) else math.nan


def _baseline(group: Group, study: Study) -> Group | None:
    """The nsga2 group that shares the most settings with `group`. A tie goes to the first."""
    return max(
        (other for other in study.groups if other.settings["algorithm"] == "nsga2"),
        key=lambda other: sum(
            other.settings[key] == value for key, value in group.settings.items()
        ),
        default=None,
    )


def _investment(row: dict[str, Any], base: dict[str, Any]) -> float:
    return metrics.investment_ratio(
        distance=row["distance"],
        relative_spread=row["relative_spread"],
        evaluations=row["evaluations"],
        base_distance=base["distance"],
        base_relative_spread=base["relative_spread"],
        base_evaluations=base["evaluations"],
    )
