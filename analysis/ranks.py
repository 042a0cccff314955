"""Rank tests between the groups of one problem."""

import itertools
import math

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats

# The measures that are tested, each with the sign that makes smaller better.
TESTED = {"epsilon": 1, "distance": 1, "relative_spread": 1, "purity": -1}
SIGNIFICANCE = 0.05
COLUMNS = {
    "problem": "string",
    "first": "string",
    "second": "string",
    "measure": "string",
    "first_wins": "float64",
    "p": "float64",
    "p_holm": "float64",
    "better": "string",
}


def pairwise_tests(scores: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Mann-Whitney U tests on every pair of groups that have two runs or more.

    Outliers are included. `first_wins` is the share of pairs of runs in which the first group's run
    is better, where a tie counts half. `p_holm` is corrected over all rows. If it is at most 0.05,
    `better` names the better group.
    """
    from scipy.stats import mannwhitneyu

    groups = [(label, own) for label, own in scores.groupby("group", sort=False) if len(own) > 1]
    rows = []
    # The later group comes first, so that a row reads as a claim about it against the baseline.
    for (second, theirs), (first, ours) in itertools.combinations(groups, 2):
        for measure, sign in TESTED.items():
            values = sign * np.concatenate([ours[measure], theirs[measure]])
            if np.isnan(values).any():
                continue
            wins, p = 0.5, 1.0
            if (values != values[0]).any():
                test = mannwhitneyu(values[len(ours) :], values[: len(ours)])
                wins, p = float(test.statistic) / (len(ours) * len(theirs)), float(test.pvalue)
            rows.append((ours["problem"].iloc[0], first, second, measure, wins, p, p, None))
    tests = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    tests["p_holm"] = holm(tests["p"].to_numpy())
    leader = tests["first"].where(tests["first_wins"] > 0.5, tests["second"])
    tests["better"] = leader.where(tests["p_holm"] <= SIGNIFICANCE)
    return tests


def holm(p_values: Floats) -> Floats:
    """The p-values after Holm's step-down correction, in the order in which they were given."""
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1.0)


def can_differ(first: int, second: int, tests: int) -> bool:
    """Whether groups of these sizes can differ significantly, among this many `tests`."""
    return 2 * tests / math.comb(first + second, first) <= SIGNIFICANCE


def seeds_needed(tests: int) -> int:
    """The fewest runs in each of two groups for which `can_differ` holds."""
    return next(runs for runs in itertools.count(2) if can_differ(runs, runs, tests))
