"""How well a coarse model or a related study agreed with the true model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from bnb_ray.analysis.predicting.fit import LARGEST
from bnb_ray.analysis.predicting.models import Models
from bnb_ray.analysis.variables import active, numbers_of
from bnb_ray.arrays import Floats
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.storage.log.records import OK, RELATED, column_name
from bnb_ray.study.known.verdicts import GUIDING, MOST_SOURCES
from bnb_ray.surrogates.fitting import Fitter

# With fewer designs than this, a correlation says nothing.
_FEWEST = 5
# The most rows of a source that are fitted, and the most true designs that are compared with it.
_MOST_ROWS = 300


class Agreement(NamedTuple):
    """How well one source agrees with the true model in one output.

    With too few values, the numbers are NaN.

    Attributes:
        interpolated: Whether the source's values are predicted, because it has other designs than
            the run.
        correlation: Spearman's rank correlation.
        difference: The median of the source's value minus the true one.
        share: The median of that difference as a share of the true value.
    """

    source: str
    output: str
    designs: int
    interpolated: bool = False
    correlation: float = np.nan
    difference: float = np.nan
    share: float = np.nan


def agreements(models: Models) -> Iterator[Agreement]:
    """The agreement of each of the run's sources, in each objective and limited output."""
    evidence, inputs = models.evidence, models.inputs
    if not (evidence.record.get("coarse_calls") or evidence.record.get("related_rows")):
        return
    wanted = {*evidence.objectives, *(limit.name for limit in evidence.limits)}
    X = inputs(evidence.V)
    for source, records in _sources(evidence.result.log):
        names = {column_name(each.name): each.name for each in evidence.variables}
        V = numbers_of(evidence.variables, records[list(names)].rename(columns=names))
        lacking = np.isnan(V) & active(evidence.variables, V)
        placed = ~(lacking & ~lacking.all(axis=0)).any(axis=1)
        for name in (each for each in models.covered if each in wanted):
            given = pd.to_numeric(records[column_name(name)], errors="coerce").to_numpy(float)
            true = np.where(evidence.failed, np.nan, evidence.values(name))
            own, theirs = np.abs(true) < LARGEST, placed & (np.abs(given) < LARGEST)
            pairs = _pairs(models, X[own], true[own], inputs(V[theirs]), given[theirs])
            yield _agreement(source, name, *pairs)


def _sources(log: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    if "_unused" not in log:
        return []
    log = log[log["_status"] == OK]
    coarse, related = log[log["_source"] == COARSE], log[log["_unused"].isin([RELATED, *GUIDING])]
    groups = list(related.groupby("_origin", sort=False)) if len(related) else []
    groups.sort(key=lambda group: -len(group[1]))
    named = [(str(origin).rpartition(" #")[0], rows) for origin, rows in groups[:MOST_SOURCES]]
    return [("the coarse model", coarse)] * bool(len(coarse)) + named


def _pairs(
    models: Models, X: Floats, true: Floats, others: Floats, given: Floats
) -> tuple[Floats, Floats, bool]:
    """The true values, the source's values there, and whether those are interpolated."""
    places = {bytes(design): place for place, design in enumerate(others + 0.0)}
    shared = np.array([places.get(bytes(design), -1) for design in X + 0.0], dtype=np.int64)
    if (shared >= 0).sum() >= _FEWEST or min(len(given), len(true)) < _FEWEST:
        return true[shared >= 0], given[shared[shared >= 0]], False
    some, rows = (slice(None, None, -(-len(each) // _MOST_ROWS)) for each in (true, given))
    model = Fitter(models.inputs.features, {}).fit("", others[rows], given[rows], len(given))
    return true[some], model.warp.inverse(model.process.mean(model.inputs(X[some]))), True


def _agreement(
    source: str, name: str, true: Floats, given: Floats, interpolated: bool
) -> Agreement:
    if len(true) < _FEWEST:
        return Agreement(source, name, len(true))
    varies = np.ptp(true) > 0 and np.ptp(given) > 0
    correlation = float(spearmanr(true, given).statistic) if varies else np.nan
    one_sign, sized = (true > 0).any() != (true < 0).any(), true != 0
    share = float(np.median((given - true)[sized] / np.abs(true[sized]))) if one_sign else np.nan
    difference = float(np.median(given - true))
    return Agreement(source, name, len(true), interpolated, correlation, difference, share)
