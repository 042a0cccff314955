"""Surrogates of the coarse model and of related studies, which guide those of the true model."""

import math

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION
from bnb_ray.problem.evaluation.batches import COARSE
from bnb_ray.search.facts.sources import SourceRows
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.surrogates.cokriging import Source
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.fitting import Fitter, Form
from bnb_ray.surrogates.gaussian_process import GaussianProcess
from bnb_ray.surrogates.outliers import fitted_without_outliers
from bnb_ray.surrogates.subsets import graded_subset

# An output is given by its place in a row, or by its name if it is a part that `derived` reads.
Output = int | str


class SourceModels:
    """Fits each source once for each number of its rows.

    A fit depends on those rows alone, so a resumed run gets the same models with no saved state.
    """

    def __init__(self, facts: Facts, features: Features) -> None:
        self._facts, self._space, self._features = facts, facts.space, features
        self._fitted: dict[tuple[str, Output], tuple[int, Source | None]] = {}
        self._forms: dict[tuple[str, Output], tuple[int, dict[str, Form]]] = {}

    def of(self, source: SourceRows, output: Output) -> Source | None:
        """The source's surrogate of that output, or None if it has too few values of it."""
        if self._fitted.get(key := (source.name, output), [0])[0] != len(source.rows):
            self._fitted[key] = len(source.rows), self._fit(source, output)
        return self._fitted[key][1]

    def _fit(self, source: SourceRows, output: Output) -> Source | None:
        """Fit a surrogate. Its form is chosen again only when the rows have grown by half."""
        count, key = len(source.rows), (source.name, output)
        first = min(int(1.5 ** int(np.log(count) / np.log(1.5))), count)
        if self._forms.get(key, [0])[0] != first:
            self._forms[key] = first, {}
            self._fit_first(source, output, first, self._forms[key][1])
        forms = {name: dict(form) for name, form in self._forms[key][1].items()}
        return self._fit_first(source, output, count, forms)

    def _fit_first(
        self, source: SourceRows, output: Output, count: int, forms: dict[str, Form]
    ) -> Source | None:
        space, features = self._space, self._features
        y = source.part(output) if isinstance(output, str) else space.Y(source.rows)[:, output]
        given = np.flatnonzero(np.abs(y[:count]) < ABSENT)
        if len(given) < SETTINGS.fewest_source_rows or not np.ptp(y[given]):
            return None
        if len(given) > (most := SETTINGS.most_source_rows):
            best = source._replace(rows=source.rows[:count]).best(space, SETTINGS.population)
            U, anchors = (features(X, logs=True) for X in (space.X(source.rows[given]), best))
            sizes = most, int(SETTINGS.even_share * most)
            picks = graded_subset(U, anchors, features.nominal, *sizes, SETTINGS.near)
            given = given[np.sort(picks)]
        X, violations = space.X(source.rows[given]), source.rows[given, VIOLATION]
        fitter = Fitter(features, forms, space.noisy)
        model = fitted_without_outliers(fitter, "", X, y[given], violations, spent=1)[0]
        assert isinstance(model.process, GaussianProcess)
        return Source(source.name, model.inputs, model.warp, model.process, y[given])


class Guides:
    """Chooses the sources that may guide each output's surrogate, for one batch.

    Attributes:
        most_rows: The number of rows of the largest source that it has chosen, or 0 if it chose
            none.
    """

    def __init__(self, models: SourceModels, sources: list[SourceRows]) -> None:
        self._models, self.sources, self.most_rows = models, sources, 0
        self._chances: list[float] = []

    def __call__(self, output: Output, X: Floats, y: Floats) -> list[Source]:
        """The sources for the output whose true values at the designs `X` are `y`."""
        chosen = []
        for rows in self.sources:
            if (source := self._models.of(rows, output)) is None:
                continue
            predicted = source.process.mean(source.inputs(X))
            chance = _chance_of_agreement(predicted, y)
            if len(y) >= SETTINGS.tested_until or min(chance, 1 - chance) < SETTINGS.significance:
                chosen.append(source)
                self.most_rows = max(self.most_rows, len(source.y))
            if rows.name == COARSE:
                # It must agree on the first designs too. Later ones lie close together, where any
                # two smooth functions are correlated.
                both = np.isin(keys_of(X), keys_of(rows.rows[:, : X.shape[1]]))
                first = np.flatnonzero(both)[: SETTINGS.compared]
                self._chances.append(max(chance, _chance_of_agreement(predicted[first], y[first])))
        return chosen

    @property
    def coarse_agrees(self) -> bool:
        """Whether the coarse and the true model are positively correlated in any output."""
        chances = self._chances
        return any(each * len(chances) < SETTINGS.calling_significance for each in chances)


def _chance_of_agreement(a: Floats, b: Floats) -> float:
    """The probability that unrelated values have so high a rank correlation (Spearman's test)."""
    # Imported here, because that takes long and most runs have no sources.
    from scipy.stats import spearmanr

    if len(a) < SETTINGS.fewest_source_rows or not (np.ptp(a) and np.ptp(b)):
        return 0.5
    # With few values the test's approximation is too low, since they can be in order by chance.
    least = 1 / math.factorial(min(len(a), 10))
    return float(np.clip(spearmanr(a, b, alternative="greater").pvalue, least, 1 - least))
