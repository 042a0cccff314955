"""Why the model fails, and where."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import hypergeom

from bnb_ray.analysis.diagnosis.commands import Commands
from bnb_ray.analysis.diagnosis.finding import Finding
from bnb_ray.analysis.evidence import Evidence
from bnb_ray.analysis.text import cell, counted, first_line, number, shortened
from bnb_ray.arrays import Ints, Mask

# A region is named only if chance would give one as clear less often than this.
_SIGNIFICANCE = 0.01
# At most this many thresholds of each variable are tried.
_CUTS = 40


class Region(NamedTuple):
    """The designs on one side of a variable's threshold, or with one of its options."""

    variable: str
    text: str
    inside: Mask


def causes(evidence: Evidence) -> list[Ints]:
    """The failed rows of `evaluated`, in groups whose errors differ only in numbers and paths."""
    groups: dict[str, list[int]] = {}
    for row, error in evidence.evaluated["_error"].dropna().items():
        # Numbers are masked, except for an exit code or a signal, which tells causes apart.
        text = re.sub(r"(?<!code )(?<!signal )(?<![\w.])[-+]?\d[\d.,]*(e[-+]?\d+)?", "#", error)
        groups.setdefault(re.sub(r"\S*/\S*", "#", first_line(text)), []).append(int(str(row)))
    return sorted(map(np.array, groups.values()), key=len, reverse=True)


def failing_region(evidence: Evidence) -> Region | None:
    """The region with the most striking share of failures, by Fisher's exact test."""
    failed, regions = evidence.failed, []
    if not failed.any():
        return None
    for variable, values in zip(evidence.variables, evidence.V.T, strict=True):
        name, seen = variable.name, np.unique(values[failed & ~np.isnan(values)])
        cuts = seen[np.unique(np.linspace(0, len(seen) - 1, min(len(seen), _CUTS)).astype(int))]
        for cut in cuts.tolist():
            shown = evidence.amount(name, cut, 4) if variable.numeric else cell(variable.value(cut))
            sides = {"=": values == cut}
            if variable.numeric and variable.ordered and variable.count > 2:
                sides = {"≤": values <= cut, "≥": values >= cut}
            regions += [Region(name, f"{name} {sign} {shown}", m) for sign, m in sides.items()]
    if not regions:
        return None
    sizes, hits = np.array([(r.inside.sum(), r.inside[failed].sum()) for r in regions]).T
    # Regions are ranked by the chance of exactly their count. That is quicker than the tail's
    # chance, and nearly the same.
    logs = hypergeom.logpmf(hits, len(failed), failed.sum(), sizes)
    logs = np.where(hits > sizes * failed.mean(), logs, 0.0)
    best = int(logs.argmin())
    chance = hypergeom.sf(hits[best] - 1, len(failed), failed.sum(), sizes[best])
    return regions[best] if chance * len(regions) < _SIGNIFICANCE else None


def failing(evidence: Evidence, commands: Commands) -> Iterator[Finding]:
    if not (groups := causes(evidence)):
        return
    record, failed, example = (
        evidence.record,
        evidence.failed,
        evidence.evaluated.iloc[groups[0][:1]],
    )
    count, total = int(failed.sum()), len(failed)
    if not evidence.is_complete:
        count, total = record["failures"], record["evaluations"]
    error = shortened(first_line(example["_error"].iloc[0]), 200).rstrip(".")
    message = (
        f"The model failed on {count:,} of {counted(total, 'design')}"
        f"{', most often' * (len(groups) > 1)} with an error like this: {error}. "
    )
    # A run of format 1 may have kept only its failures and its front.
    region = (
        failing_region(evidence) if record["format_version"] > 1 or evidence.is_complete else None
    )
    if region is None:
        message += "No single variable explains where."
    else:
        inside, outside = (
            f"{number(100 * failed[rows].mean(), 2)}% of the {rows.sum():,}"
            for rows in (region.inside, ~region.inside)
        )
        message += (
            f"It failed on {inside} designs with {region.text}, and on {outside} others. "
            "A better design may lie there unseen."
        )
    command = commands.again(evidence.ids(example)[0])
    step = "Run a failed design again, to see why:" * bool(command)
    yield Finding("failing", region.variable if region else "", message, step, command)
