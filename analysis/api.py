"""The public functions. Each imports its libraries when called, so that `--help` is quick."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bnb_ray.analysis.paths import Folder

if TYPE_CHECKING:
    import pandas as pd


def compare(*folders: Folder, reference: Folder | None = None) -> "pd.DataFrame":
    """One row for each problem and group of settings, with the means over its seeds.

    The means leave out outliers. The row also has the investment ratio against the `nsga2` group,
    and the published figures if the group repeats a row of the paper's table.
    """
    return _joined("summary", folders, reference)


def score_runs(*folders: Folder, reference: Folder | None = None) -> "pd.DataFrame":
    """One row for each run, with every metric. Without a reference, some metrics are NaN."""
    return _joined("scores", folders, reference)


def rank_tests(*folders: Folder, reference: Folder | None = None) -> "pd.DataFrame":
    """A Mann-Whitney U test for each problem, pair of groups and metric, corrected by Holm."""
    return _joined("tests", folders, reference)


def write_report(
    *folders: Folder,
    reference: Folder | None = None,
    out: Folder | None = None,
    tolerances: Mapping[str, float | str] | None = None,
) -> Path:
    """Write report.html, tables/ and figures/ to `out`, and return the report's path.

    `out` defaults to the folder that is given, or to the nearest one that holds all of them. The
    only files that are replaced are those of an earlier analysis which nobody has changed.
    `tolerances` are as for `Surrogate.pass_rate`.
    """
    from rich.console import Console

    from bnb_ray.analysis.report.outputs import write_outputs

    return write_outputs(folders, reference, out, Console(quiet=True), tolerances)


def _joined(table: str, folders: tuple[Folder, ...], reference: Folder | None) -> "pd.DataFrame":
    import pandas as pd

    from bnb_ray.analysis.scoring import load_studies, score_study

    studies, _ = load_studies(folders, reference)
    parts: list[pd.DataFrame] = [getattr(score_study(study, reference), table) for study in studies]
    return pd.concat(parts, ignore_index=True)
