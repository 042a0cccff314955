"""Proposing a batch: fit the surrogates, search them, and choose among the designs found."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.gaps import nondominated
from bnb_ray.problem.encoding.space import Space, evaluated
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.search.admission import admitted_sample
from bnb_ray.search.facts.findings import Finding
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.solves.base import SMOKE_TEST
from bnb_ray.search.state import Stateful
from bnb_ray.search.strategies.draws import drawn
from bnb_ray.search.strategies.root import sample_size
from bnb_ray.search.strategies.surrogate.acquisition import Acquisition, Ranked
from bnb_ray.search.strategies.surrogate.bounds import trials
from bnb_ray.search.strategies.surrogate.branches import Branches
from bnb_ray.search.strategies.surrogate.candidates import across_gaps, between, evolved, mutated
from bnb_ray.search.strategies.surrogate.coarse import CoarseCalls
from bnb_ray.search.strategies.surrogate.exploring import farthest, is_flat, surplus_copies
from bnb_ray.search.strategies.surrogate.models import Models
from bnb_ray.search.strategies.surrogate.region import Region
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.search.strategies.surrogate.sources import Guides, SourceModels
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.fitting import Fitter, Form

# Between refinements, twice a batch is kept and this many more, so that a small batch stays varied.
_SPARE = 10
# Designs that explore are picked from a random sample of `_SAMPLE`, which is ranked with an
# optimism of `_HOPE` standard deviations.
_SAMPLE, _HOPE = 512, 2.0


class Batch(NamedTuple):
    """Designs for the true model, or for the `coarse` one."""

    X: Floats
    coarse: bool = False


class Proposer(Stateful):
    """Proposes the batches, and keeps what one batch leaves for the next.

    Attributes:
        forms: For each output, the form and hyperparameters from which its next fit starts.
        promising: The designs at which the last search of the surrogates ended.
        batches: The number of batches that it has proposed.
    """

    saved = ("forms", "promising", "batches")

    def __init__(self, facts: Facts, findings: list[Finding]) -> None:
        """The verdicts on options will be appended to `findings`."""
        self.facts, self.space, self._findings = facts, facts.space, findings
        self.features, self.branches = Features(self.space), Branches(self.space)
        self._sources = SourceModels(facts, self.features)
        self.forms: dict[str, Form] = {}
        self.promising = self.space.X(self.space.no_rows())
        self.batches = 0

    def next_batch(self, box: Space, count: int, rng: np.random.Generator) -> Batch:
        """Up to `count` new designs from the `box`, which is the space or a part of it; best first.

        A batch for the coarse model has more designs: as many as cost the same.
        """
        facts, space, left = self.facts, self.space, self.facts.left / self.facts.budget
        calls = CoarseCalls(facts)
        if len(X := calls.to_compare()):
            return Batch(X, coarse=True)
        region = Region(facts, self.features, self.batches)
        self.batches += 1
        seen = np.concatenate([space.X(region.rows), facts.pending])
        if is_flat(space, region.rows):
            return Batch(self._unexplored(admitted_sample(box, rng, _SAMPLE), seen, count))
        guides = Guides(self._sources, [*facts.related, *filter(None, [calls.results])])
        fitter = Fitter(self.features, self.forms, space.noisy)
        parts = facts.parts_of(space.X(region.rows))
        models = Models(space, fitter, region.rows, facts.spent, left, box, parts, guides)
        if guides.coarse_agrees and len(X := calls.sample(rng)):
            return Batch(X, coarse=True)
        usual = sample_size(facts) + facts.spent_on(SMOKE_TEST)
        if guides.sources and max(guides.most_rows / 2, len(seen)) < usual:
            # The root took a small sample and left the exploring to the other sources. None of them
            # turned out to be useful, so the sample is completed now.
            return Batch(self._unexplored(admitted_sample(box, rng, _SAMPLE), seen, count))
        best = [space.X(facts.best(SETTINGS.population))]
        best += [
            each.best(space, SETTINGS.population) for each in guides.sources if guides.most_rows
        ]
        anywhere = space.sample(rng, 4 * SETTINGS.population, box.lower, box.upper)
        found, F, safe = evolved(models, np.concatenate([*best, self.promising, anywhere]), rng)
        acquisition = self._acquisition(models, region, F, safe, anywhere)
        refined = functools.partial(self._refined, found, F, anywhere, rng)
        more = calls.in_place_of(count) if guides.coarse_agrees else 0
        if more and calls.pays(models.share_of(COARSE, found)):
            self.promising = found
            if len(X := refined(self._for_coarse(acquisition, calls), more, calls.new).X):
                return Batch(X[:more], coarse=True)
        ranked = refined(acquisition, count, self._new)
        self.promising = np.concatenate([found, ranked.X[count:]])
        X, scores = ranked.X[:count], ranked.scores[:count]
        if len(self.branches) and box is space and facts.worked and left > SETTINGS.trials_until:
            X = self._with_trials(acquisition, X, scores, rng)
        return Batch(self._without_copies(acquisition, X, box, seen, rng))

    def _without_copies(
        self,
        acquisition: Acquisition,
        X: Floats,
        box: Space,
        seen: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """The batch `X`, with designs that explore in place of its surplus near-copies."""
        models = acquisition.models
        predicted = models.objectives(models.predict(X), 0.0)
        surplus = surplus_copies(self.facts, acquisition.region.rows, X, predicted, rng)
        if not surplus.any():
            return X
        sample = models.projected(admitted_sample(box, rng, _SAMPLE))
        # Keep the half that ranks first under optimism: by violation, and then by the objectives.
        prediction = models.predict(sample)
        hopes = (models.objectives(prediction, -_HOPE) / acquisition.scale).sum(axis=1)
        order = np.lexsort((hopes, models.violations(prediction, -_HOPE)))
        seen, sample = np.concatenate([seen, X[~surplus]]), sample[order[: _SAMPLE // 2]]
        return np.concatenate([X[~surplus], self._unexplored(sample, seen, int(surplus.sum()))])

    def _for_coarse(self, acquisition: Acquisition, calls: CoarseCalls) -> Acquisition:
        """The acquisition for coarse calls, which must improve on the earlier ones' designs too."""
        assert calls.results is not None
        models, facts = acquisition.models, self.facts
        prediction = models.predict(self.space.X(evaluated(calls.results.rows)))
        F = models.objectives(prediction, 0.0)[models.violations(prediction, 0.0) == 0]
        F = np.concatenate([acquisition.front, F])
        pending = np.concatenate([acquisition.pending, facts.coarse_pending])
        return dataclasses.replace(acquisition, front=F[nondominated(F)], pending=pending)

    def _new(self, X: Floats) -> Floats:
        return new.X if (new := self.facts.new_designs(X)) else X[:0]

    def _acquisition(
        self, models: Models, region: Region, F: Floats, safe: Mask, anywhere: Floats
    ) -> Acquisition:
        """The acquisition for this batch.

        `F` has the predicted objectives of what the search of the surrogates found, and `safe`
        marks those that are predicted to be feasible. `anywhere` is a random sample.
        """
        facts, space = self.facts, self.space
        to_beat = space.F(facts.archive.spread(SETTINGS.front_points))
        both = np.concatenate([to_beat, F[safe]])
        scale = self._extent(both)
        if not facts.worked:
            # There are only auxiliary rows and so no front. A design must beat a typical random
            # one.
            predicted = models.objectives(models.predict(anywhere), 0.0)
            to_beat = np.median(predicted, axis=0, keepdims=True)
            both = np.concatenate([to_beat, F[safe]])
            scale = np.maximum(
                2 * (to_beat[0] - F.min(axis=0)), 1e-12 * np.abs(to_beat[0]) + 1e-100
            )
        reference = np.full(space.objectives, np.inf)
        if len(to_beat) and space.objectives > 1:
            worst = np.concatenate([to_beat, both[moocore.is_nondominated(both)]]).max(axis=0)
            reference = worst + SETTINGS.margin * scale
        pending, left = facts.pending[-SETTINGS.most_pending :], facts.left / facts.budget
        return Acquisition(models, region, to_beat, scale, reference, pending, left)

    def _refined(
        self,
        found: Floats,
        F: Floats,
        anywhere: Floats,
        rng: np.random.Generator,
        acquisition: Acquisition,
        count: int,
        new: Callable[[Floats], Floats],
    ) -> Ranked:
        """Rank the designs `found`, whose objectives are `F`, together with variations of the best.

        Only those that pass the filter `new` are ranked.
        """
        facts, space, scale = self.facts, self.space, acquisition.scale
        front = facts.archive.spread(SETTINGS.front_points)
        # Candidates are drawn from the evaluated and the predicted front, within the region.
        X, F = np.concatenate([space.X(front), found]), np.concatenate([space.F(front), F])
        if (inside := acquisition.region.holds(F)).sum() > 1:
            X, F = X[inside], F[inside]
        F = _scaled(F, scale)
        offspring, shortlist = max(SETTINGS.offspring, 3 * count), 2 * count + _SPARE
        members = front[inside[: len(front)]]
        filling = across_gaps(
            space, space.X(members), _scaled(space.F(members), scale), offspring, rng
        )
        chosen, others = found, np.concatenate([filling, between(space, X, F, offspring, rng)])
        for _ in range(SETTINGS.refinements + 1):
            candidates = np.concatenate([chosen, acquisition.models.projected(others)])
            if not (len(candidates := new(candidates)) or len(candidates := new(anywhere))):
                return Ranked(X[:0], np.empty(0))
            ranked = acquisition.best(candidates, shortlist, rng)
            chosen = ranked.X
            parents = drawn(rng, 1 / (np.arange(len(chosen)) + count / 2), offspring)
            others = mutated(space, chosen[parents], rng)
        return ranked

    def _with_trials(
        self, acquisition: Acquisition, X: Floats, scores: Floats, rng: np.random.Generator
    ) -> Floats:
        """The batch `X`, with trials of options in place of the designs that promise less."""
        tried = trials(self.facts, self.branches, acquisition, rng)
        self._findings.append(tried.bounds)
        most = min(int(SETTINGS.trial_share * len(X) + rng.random()), len(tried.X))
        taken = np.count_nonzero(tried.scores[:most] > scores[::-1][:most])
        return np.concatenate([X[: len(X) - taken], tried.X[:taken]])

    def _unexplored(self, sample: Floats, seen: Floats, count: int) -> Floats:
        return farthest(self.space, self._new(sample), seen, count)

    def _extent(self, F: Floats) -> Floats:
        """The extent of the front of the points `F`. The archive's own is too small early on."""
        if len(F) < 2 or self.space.objectives == 1:
            return self.facts.scale
        extent = np.ptp(F[moocore.is_nondominated(F)], axis=0)
        return np.where(extent > 0, extent, self.facts.scale)


def _scaled(F: Floats, scale: Floats) -> Floats:
    """`F` over `scale`, clipped so that distances stay finite even if a penalty is 1e300."""
    with np.errstate(over="ignore"):
        return np.clip(F / scale, -1e100, 1e100)
