"""The surrogates of all outputs, and what they say of a design's objectives and feasibility."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.projection import gauss_newton
from bnb_ray.problem.encoding.space import (
    ABSENT,
    VIOLATION,
    Space,
    evaluated,
    is_feasible,
    is_void,
    skipped,
)
from bnb_ray.problem.evaluation.rederiving import Parts
from bnb_ray.search.admission import equality_misses
from bnb_ray.search.strategies.surrogate.limits import modelled_limits
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.search.strategies.surrogate.sources import Guides
from bnb_ray.surrogates.cokriging import CoKriging
from bnb_ray.surrogates.composite import Composition
from bnb_ray.surrogates.exact import Exact
from bnb_ray.surrogates.fitting import Fitter, Model, discouraged
from bnb_ray.surrogates.gaussian_process import GaussianProcess
from bnb_ray.surrogates.outliers import fitted_without_outliers
from bnb_ray.surrogates.predictor import Posterior
from bnb_ray.surrogates.warps import Warp

# Larger outputs are cut off here, so that their squares do not overflow.
_LARGEST = 1e120


class Prediction(NamedTuple):
    """The mean and the standard deviation of each warped output, as `(designs, models)`."""

    means: Floats
    deviations: Floats


class Models:
    """A surrogate for each objective, followed by those that the limits need.

    An output that is constrained twice, or is also an objective, has only one surrogate. Failure is
    treated as one more output, which is 1 or -1 and must be below 0. A design that some surrogate
    leaves out as an outlier counts as a failure, so that the search keeps away from similar ones.
    No surrogate learns from an absent output. An output that `cheap` gives is computed exactly.
    """

    def __init__(
        self,
        space: Space,
        fitter: Fitter,
        rows: Floats,
        spent: int,
        left: float,
        box: Space,
        parts: Parts | None,
        guides: Guides,
    ) -> None:
        """Fit the surrogates.

        Args:
            rows: The rows to learn from. At least one of them must have worked.
            spent: The evaluations so far, which decide when the forms are compared again.
            left: The share of the budget that is left.
            box: The space or a part of it, into which designs are `projected`.
            parts: The model's own outputs, from which those of `derived` are predicted.
            guides: Gives the coarse and related sources of each output.
        """
        self.space, self._box = space, box
        self._landing = SETTINGS.landing * min(1.0, left / SETTINGS.landing_until)
        self._models: list[Model] = []
        self._seen = self._reals(space.X(rows))
        rows = np.where(np.isfinite(rows), rows.clip(-_LARGEST, _LARGEST), rows)
        fitted: dict[bytes, int] = {}

        good, failing = evaluated(rows), _failed(space, rows)
        outliers = np.zeros(len(good), dtype=bool)
        self._parts: list[Model] = []

        def fit_part(name: str, X: Floats, y: Floats) -> Model:
            self._parts.append(fitter.fit(f"part {name}", X, y, spent, guides(name, X, y)))
            return self._parts[-1]

        composition = Composition(parts, fit_part) if parts and len(parts.X) > 1 else None

        def add(name: str, y: Floats, output: int | None, sign: float = 1.0) -> int:
            """Model the values `y` of the `good` rows. If all are absent, they count as 0."""
            fitted[(y + 0.0).tobytes()] = len(self._models)
            given = np.abs(y) != ABSENT
            if composition and output is not None and composition.gives[output]:
                self._models.append(composition.model(output, sign))
            else:
                given, y = (given, y) if given.any() else (~given, np.zeros(len(y)))
                X, violations = space.X(good)[given], good[given, VIOLATION]
                sources = [] if output is None else guides(output, X, y[given])
                model, own = fitted_without_outliers(
                    fitter, name, X, y[given], violations, spent, sources
                )
                outliers[given] |= own
                self._models.append(model)
            return len(self._models) - 1

        failed = space.X(rows[failing])
        sample = space.cheap(_legal_sample(space, rows)) if space.cheap else space.no_rows()
        free = (sample != ABSENT).any(axis=0)
        self._free_equalities = bool(space.C(free)[space.equalities].any())
        for k, y in enumerate(space.F(good).T):
            if space.cheap and space.F(free)[k]:
                self._models.append(Model(space.cheap, Warp(), Exact(space.variables + k, sample)))
                continue
            add(f"objective {k}", y, k, parts.encoding.signs[k] if parts else 1)
            if len(failed) and isinstance(self._models[k].process, GaussianProcess):
                self._models[k] = discouraged(self._models[k], failed, SETTINGS.failure_margin)
        limits = []
        for name, y, least, most, equality, output in modelled_limits(space, rows, space.C(free)):
            if (0.0 - y).tobytes() in fitted:
                y, least, most = 0.0 - y, -most, -least
            key = (y + 0.0).tobytes()
            index = fitted[key] if key in fitted else add(name, y, output)
            limits.append([index, *self._models[index].warp(np.array([least, most])), equality])
        failing[~is_void(rows)] |= outliers
        self._failure = len(self._models) if failing.any() else None
        if failing.any():
            # A design whose simulation was skipped does not show whether that would have worked.
            tried = failing | ~skipped(rows)
            signs = 2.0 * failing[tried] - 1
            self._models.append(fitter.fit("failure", space.X(rows[tried]), signs, spent))
            limits.append([len(self._models) - 1, -np.inf, 0.0, False])
        if space.cheap and space.C(free).any():
            self._models.append(Model(space.cheap, Warp(), Exact(-1, sample)))
            limits.append([len(self._models) - 1, -np.inf, 0.0, False])
        owners, self._least, self._most, equal = np.reshape(limits, (-1, 4)).T
        self._owners, self._equal = owners.astype(np.int64), equal > 0

    def predict(self, X: Floats) -> Prediction:
        both = np.array([each[:2] for each in self._posteriors(X)])
        return Prediction(both[:, 0].T, both[:, 1].T)

    def objectives(self, prediction: Prediction, shift: float) -> Floats:
        """The objectives, each `shift` standard deviations worse than predicted."""
        values = (prediction.means + shift * prediction.deviations).T[: self.space.objectives]
        return np.column_stack([self._models[k].warp.inverse(z) for k, z in enumerate(values)])

    def violations(self, prediction: Prediction, shift: float) -> Floats:
        """The predicted violation, with each limited output `shift` standard deviations worse.

        Equalities are always judged optimistically, since no design would meet them otherwise.
        """
        excess, deviations = self._excess(prediction)
        spreads = [self._models[index].process.spread for index in self._owners]
        shifts = np.where(self._equal, -SETTINGS.optimism, shift)
        total: Floats = (np.maximum(excess + shifts * deviations, 0) / spreads).sum(axis=1)
        return np.minimum(total, 1e300)

    def draw(self, X: Floats, rng: np.random.Generator) -> tuple[Floats, Mask, Floats]:
        """Draw from the surrogates jointly over the designs `X`.

        Returns the objectives as `(designs, draws, objectives)`, whether each design is feasible in
        each draw, and the logarithm of each design's probability of being feasible.
        """
        both, count = self._posteriors(X), self.space.objectives
        prediction = Prediction(*np.array([each[:2] for each in both]).transpose(1, 2, 0))
        chances = self._log_chances(prediction)
        # A limit that is not in doubt needs no draws.
        doubtful = self._owners[self._in_doubt(prediction) & ~self._equal]
        values = {k: both[k].draws(rng, SETTINGS.draws) for k in sorted({*range(count), *doubtful})}
        shifts = SETTINGS.pessimism * self._remoteness(X)[:, None] * prediction.deviations
        warped = (values[k] + shifts[:, k, None] for k in range(count))
        F = np.stack([self._models[k].warp.inverse(z) for k, z in enumerate(warped)], axis=-1)
        feasible = np.ones(F.shape[:2], dtype=bool)
        for index, owner in enumerate(self._owners):
            if self._equal[index]:
                feasible &= rng.random(SETTINGS.draws) < np.exp(chances[:, index, None])
            else:
                drawn = values.get(owner, prediction.means[:, owner, None])
                if owner == self._failure:
                    drawn = drawn + SETTINGS.failure_margin * prediction.deviations[:, owner, None]
                feasible &= (self._least[index] <= drawn) & (drawn <= self._most[index])
        return F, feasible, chances.sum(axis=1)

    def doubted(
        self, X: Floats, groups: Ints, doubts: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draws of the objectives, widened by `doubts` times each surrogate's worst errors.

        Designs in the same one of the `groups` have the same errors. It also returns the logarithm
        of each design's chance of meeting its hardest limit. Limits tend to fail together, so the
        product of all their chances would not be an optimistic bound.
        """
        errors = np.zeros(len(self._models))
        for k, model in enumerate(self._models):
            squares = np.sort(model.process.residuals() ** 2)[-SETTINGS.worst_errors :]
            errors[k] = np.sqrt(squares.mean()) * (k != self._failure)
        means, deviations = self.predict(X)
        deviations, count = np.hypot(deviations, doubts[:, None] * errors), self.space.objectives
        half = rng.standard_normal((count, groups.max() + 1, SETTINGS.draws // 2))
        normals = np.concatenate([half, -half], axis=2)[:, groups]
        warped = means.T[:count, :, None] + deviations.T[:count, :, None] * normals
        F = np.stack([self._models[k].warp.inverse(z) for k, z in enumerate(warped)], axis=-1)
        return F, self._log_chances(Prediction(means, deviations)).min(axis=1, initial=0)

    def share_of(self, source: str, X: Floats) -> float:
        """The share of the uncertainty at the designs `X` that is due to this `source`.

        It is the greatest such share among the objectives and the limits that are in doubt.
        """
        doubtful = self._owners[self._in_doubt(self.predict(X))]
        shares, outputs = [0.0], {*range(self.space.objectives), *doubtful}
        for model in (*(self._models[k] for k in outputs), *self._parts):
            if isinstance(process := model.process, CoKriging):
                deviation = process.posterior(U := model.inputs(X)).deviation
                floor = SETTINGS.resolution * process.spread
                share = process.doubt_from(source, U).clip(0, deviation**2) / deviation**2
                shares.append(float(np.mean(share * np.minimum(deviation / floor, 1))))
        return max(shares)

    def projected(self, X: Floats) -> Floats:
        """The designs in the box, with reals moved until the equalities are predicted to hold."""
        space, targets = self._box, (self._least[self._equal] + self._most[self._equal]) / 2
        X = X if space is self.space else space.legal(X)
        # A target that a logarithmic warp cannot reach is infinite here, and is left out.
        models = [self._models[k] for k in self._owners[self._equal][np.isfinite(targets)]]
        if not ((models or self._free_equalities) and len(space.reals) and len(X)):
            return X

        def residuals(X: Floats) -> Floats:
            misses = [
                (process.mean(inputs(X)) - target) / process.spread
                for (inputs, _, process), target in zip(
                    models, targets[np.isfinite(targets)], strict=True
                )
            ]
            return np.column_stack(
                misses + ([equality_misses(self.space, X)] if self._free_equalities else [])
            )

        box = (space.lower, space.upper)
        return gauss_newton(residuals, X, space.reals, *box, SETTINGS.newton_steps)

    def _remoteness(self, X: Floats) -> Floats:
        """The mean squared distance of each design's reals from the nearest evaluated ones."""
        if not len(self.space.reals):
            return np.zeros(len(X))
        nearest: Floats = cdist(self._reals(X), self._seen, "sqeuclidean").min(axis=1)
        return nearest / len(self.space.reals)

    def _reals(self, X: Floats) -> Floats:
        """The free reals, each scaled to a range of 2."""
        space = self.space
        offsets = (space.canonical(X) - space.lower)[:, space.reals]
        return 2 * offsets / (space.upper - space.lower)[space.reals]

    def _posteriors(self, X: Floats) -> list[Posterior]:
        inputs = {each: each(X) for each in {model.inputs for model in self._models}}
        return [model.process.posterior(inputs[model.inputs]) for model in self._models]

    def _log_chances(self, prediction: Prediction) -> Floats:
        """For each design and limit, the logarithm of the chance that the limit holds.

        A design that just misses an equality shows where the next one should go. So a design that
        is predicted to meet it gets at least the chance `_landing`, however narrow the tolerance
        is.
        """
        excess, deviations = self._excess(prediction)
        logs: Floats = log_ndtr(np.maximum(-excess / deviations, -1e100))
        if (equal := self._equal & np.isfinite(self._least) & np.isfinite(self._most)).any():
            reach = (self._most[equal] - self._least[equal]) / 2 / deviations[:, equal]
            within = np.maximum(2 * ndtr(reach) - 1, self._landing ** (1 / equal.sum()))
            logs[:, equal] += np.log(within) - log_ndtr(reach)
        return logs

    def _in_doubt(self, prediction: Prediction) -> Mask:
        """Which limits lie within three standard deviations of some design."""
        excess, deviations = self._excess(prediction)
        return np.asarray((np.abs(excess) < 3 * deviations).any(axis=0))

    def _excess(self, prediction: Prediction) -> tuple[Floats, Floats]:
        means, deviations = (each[:, self._owners] for each in prediction)
        return np.maximum(self._least - means, means - self._most), deviations


def _legal_sample(space: Space, rows: Floats) -> Floats:
    """Designs that `cheap` may be called with.

    These are the designs of the `rows`, or random ones if some of those lie outside the space.
    """
    X = space.X(rows)
    if (space.legal(X) == X).all():
        return X
    return space.sample(np.random.default_rng(0), SETTINGS.population, space.lower, space.upper)


def _failed(space: Space, rows: Floats) -> Mask:
    """Which rows failed: the void ones, and those that are infeasible only by a sentinel."""
    failed = is_void(rows)
    C = space.C(rows[~failed])
    failed[~failed] = (C == ABSENT).any(axis=1) & ~space.excess(C).any(axis=1)
    # An auxiliary row has no violation for an output that it lacks.
    return np.asarray(failed & ~is_feasible(rows))
