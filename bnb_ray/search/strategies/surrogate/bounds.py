"""Branch and bound over the surrogate: a bound on each option, and a trial of those that pass it.

A Gaussian process is too sure of an option that it has seen only in poor designs, or not at all,
and so the search would keep to the first option that worked. Here NSGA-II finds the best designs
of each option on the surrogate, which carries over what is known of the other variables. The
uncertainty of their predictions is then widened by a doubt, which starts at a multiple of the
surrogate's worst cross-validated errors and shrinks as the option is tried. The best of many random
draws from that distribution is the option's optimistic bound. While that is feasible and not
dominated, the option stays open, and its most promising design competes for a place in the batch.

An option is one value of a discrete variable, and a branch holds one option or a few. A try is a
design with that option which was evaluated, and a trial is one that is proposed here.
"""

from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.encoding.space import VIOLATION, Space
from bnb_ray.search.facts.findings import DOMINATED, INFEASIBLE, OPEN, OptionBounds
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import SMOKE_TEST
from bnb_ray.search.strategies.surrogate.acquisition import Acquisition
from bnb_ray.search.strategies.surrogate.branches import Branches
from bnb_ray.search.strategies.surrogate.candidates import nsga2
from bnb_ray.search.strategies.surrogate.models import Models
from bnb_ray.search.strategies.surrogate.settings import SETTINGS


class Trials(NamedTuple):
    """The best design of each open option, best first, with their `scores` and all verdicts."""

    X: Floats
    scores: Floats
    bounds: OptionBounds


def trials(
    facts: Facts, branches: Branches, acquisition: Acquisition, rng: np.random.Generator
) -> Trials:
    """Bound some of the `branches`, with a preference for those that were tried least of late."""
    space, models, (recent, poor) = facts.space, acquisition.models, _tries(facts)
    held, weights = branches.hold(recent), np.where(poor, SETTINGS.poor_try, 1.0)
    # Each branch draws a waiting time, and the shortest go first. One that holds several options
    # waits ten times as long, because its bound says less of each.
    waits = (1 + weights @ held) ** 2 * (1 + 9 * (branches.least < branches.most))
    which = np.argsort(rng.exponential(waits), kind="stable")[: SETTINGS.bounded]
    size, boxes = SETTINGS.branch_population, branches.boxes(which)
    starts = space.X(facts.archive.spread(size) if facts.front_size > 2 else facts.best(3))
    first = _first_population(space, rng.permutation(starts), *boxes, rng)
    X = _solved(models, first, *boxes, rng)
    # If an option's last try was poor, the surrogate is wrong about it and would mislead again.
    # So NSGA-II's result is set aside for copies of front designs that differ only in this option.
    done = slice(len(recent) - len(facts.pending))
    misled = np.array([poor[done][each][-1:].any() for each in held[done, which].T])
    X[misled] = first[misled, :size]
    X = space.canonical(X.reshape(-1, space.variables))
    owners = which.repeat(size)
    new = ~facts.seen(X) & branches.hold(X)[np.arange(len(X)), owners]
    X, owners = X[new], owners[new]
    if not len(X):
        return Trials(X, np.empty(0), OptionBounds(np.empty((0, 4), dtype=np.int64)))

    columns = branches.columns[owners]
    same = recent[:, columns] == X[np.arange(len(X)), columns]
    tries = weights @ (same & space.active(recent)[:, columns])
    doubts = SETTINGS.doubt / (1 + tries) ** SETTINGS.doubt_decay
    draws, log_chances = models.doubted(X, owners, doubts, rng)
    gains = acquisition.log_gains(draws, rng)
    possible = log_chances > np.log(SETTINGS.least_chance)
    fates = np.where(possible, np.where(np.isfinite(gains), OPEN, DOMINATED), INFEASIBLE)

    scores = np.where(fates == OPEN, gains + log_chances, -np.inf)
    order = np.lexsort((fates, -scores))
    firsts = order[np.sort(np.unique(owners[order], return_index=True)[1])]
    bounded = owners[firsts]
    ranges = (branches.columns[bounded], branches.least[bounded], branches.most[bounded])
    bounds = OptionBounds(np.column_stack([*ranges, fates[firsts]]).astype(np.int64))
    firsts = firsts[fates[firsts] == OPEN]
    return Trials(X[firsts], scores[firsts], bounds)


def _tries(facts: Facts) -> tuple[Floats, Mask]:
    """The designs that count as tries of their options, with the pending last; and the poor ones.

    The first random sample and the earliest designs do not count. They were poor in the other
    variables, and so say little of what an option can do. A later design is poor if it broke the
    limits by more than the best quarter of that sample did. If that quarter was feasible, it sets
    no standard, and no design is poor.
    """
    sample = slice(facts.given, facts.given + facts.spent_on("root") + facts.spent_on(SMOKE_TEST))
    rows, random = np.delete(facts.rows, sample, axis=0), facts.rows[sample, VIOLATION]
    latest = rows[int(len(rows) * SETTINGS.forgotten) :][-SETTINGS.training_rows :]
    usual = np.quantile(random, 0.25, method="lower") if len(random) else 0
    poor = latest[:, VIOLATION] > (usual or np.inf)
    X = np.concatenate([facts.space.X(latest), facts.pending])
    return X, np.pad(poor, (0, len(facts.pending)))


def _first_population(
    space: Space, starts: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """For each box, the `starts` with its option in place of their own, and then random designs."""
    count = 2 * SETTINGS.branch_population
    X = np.tile(np.resize(starts, (count, space.variables)), (len(lower), 1, 1))
    redrawn = (lower[:, None] > X) | (upper[:, None] < X)
    redrawn[:, -count // 3 :] = True
    return np.where(redrawn, space.sample(rng, count, lower, upper), X)


def _solved(
    models: Models, first: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """The last population of NSGA-II on optimistic objectives, for each box.

    It keeps a margin on the limits. That margin grows with the surrogate's uncertainty, and so also
    keeps it near designs that were evaluated.
    """
    space, size, count = models.space, SETTINGS.branch_population, len(lower)

    def judged(X: Floats) -> Floats:
        boxed = models.projected(X).reshape(count, -1, space.variables)
        X = boxed.clip(lower[:, None], upper[:, None]).reshape(X.shape)
        prediction = models.predict(X)
        F = models.objectives(prediction, -SETTINGS.optimism)
        rows = np.column_stack([X, F, models.violations(prediction, SETTINGS.caution)])
        return rows.reshape(count, -1, rows.shape[1])

    rows = judged(first.reshape(-1, space.variables))
    return space.X(nsga2(space, judged, rows, lower, upper, size, SETTINGS.branch_generations, rng))
