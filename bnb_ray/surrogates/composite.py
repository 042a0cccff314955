"""Outputs of a problem's `derived`, predicted from surrogates of their parts.

A maximum or a ratio of smooth outputs has kinks and poles that a Gaussian process learns slowly. So
each part gets its own process, and `derived` is applied to their draws (Astudillo and Frazier,
2019).
"""

import functools
from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.rederiving import Columns, Parts, derived_at
from bnb_ray.surrogates.fitting import Model
from bnb_ray.surrogates.predictor import Posterior
from bnb_ray.surrogates.warps import Warp

# With more parts than this, fitting them all is too slow, and the outputs are fitted directly.
MOST_PARTS = 64
# A `derived` that takes one design at a time is slow, so it gets only this many draws of each.
_SCALAR_DRAWS = 16
# A standard deviation is at least this share of the output's spread, since callers divide by it.
_CERTAIN = 1e-12
# Larger values are cut off here, so that their squares do not overflow.
_LARGEST = 1e120

# A function that fits a surrogate, given a part's name, the designs and their values.
Fit = Callable[[str, Floats, Floats], Model]


class Composition:
    """The surrogates of the *parts*, which are the model's outputs that `derived` reads.

    Attributes:
        gives: For each output of the problem, whether it is predicted from the parts. No output is
            if some part is a text or a flag that varies, or if `derived` mostly fails on predicted
            values.
    """

    def __init__(self, parts: Parts, fit: Fit) -> None:
        self._encoding = parts.encoding
        actual = derived_at(parts.encoding, parts.X, parts.columns)
        self._actual, self.gives = actual.values, np.zeros(len(actual.values), dtype=bool)
        self._constants: Columns = {}
        self._models: dict[str, Model] = {}
        self._latest: _Predicted | None = None
        if (varying := self._varying(parts, actual.read)) is None or len(varying) > MOST_PARTS:
            return
        left_out = []
        for name, y in varying.items():
            given = np.isfinite(y)
            model = self._models[name] = fit(name, parts.X[given], y[given])
            left_out.append(warped := np.full(len(y), np.nan))
            warped[given] = model.warp(y[given]) - model.process.residuals()
        values = np.reshape(left_out, (len(varying), len(parts.X), 1))
        self._residuals = _finite(self._actual) - self.applied(parts.X, values)[:, :, 0]
        self.gives = 2 * np.isfinite(self._residuals).sum(axis=1) > _usable(self._actual).sum(1)

    def model(self, output: int, sign: float = 1.0) -> Model:
        """The surrogate of one of the outputs that it `gives`, multiplied by `sign`."""
        y, residuals = (each[output] for each in (self._actual, self._residuals))
        y, residuals = sign * y[_usable(y)], sign * residuals[np.isfinite(residuals)]
        return Model(_itself, Warp(), Composite(self, output, sign, y, residuals))

    def at(self, X: Floats) -> "_Predicted":
        """The prediction at `X`. It is kept for the next output, so that their draws are joint."""
        if self._latest is None or self._latest.X is not X:
            inputs = {each: each(X) for each in {model.inputs for model in self._models.values()}}
            parts = [m.process.posterior(inputs[m.inputs]) for m in self._models.values()]
            self._latest = _Predicted(self, X, parts, self._encoding.problem.vectorized)
        return self._latest

    def applied(self, X: Floats, warped: Floats) -> Floats:
        """Apply `derived` to the `warped` parts, which have the shape `(parts, designs, draws)`.

        The result has the shape `(outputs, designs, draws)`, and is NaN where `derived` fails.
        """
        count = warped.shape[2]
        columns = {name: cell.repeat(len(X) * count) for name, cell in self._constants.items()}
        for (name, model), values in zip(self._models.items(), warped, strict=True):
            columns[name] = model.warp.inverse(values.ravel())
        values = derived_at(self._encoding, X.repeat(count, axis=0), columns).values
        return _finite(values).reshape(len(values), len(X), count)

    def _varying(self, parts: Parts, names: list[str]) -> dict[str, Floats] | None:
        """The values of the parts that vary, or None if one of them is not a number.

        It stores the other parts as constants.
        """
        varying, constants = {}, {}
        for name in names:
            cells = parts.columns[name]
            given = cells[(cells == cells) & np.not_equal(cells, np.array(None))]
            if (given == given[:1]).all():
                constants[name] = given[:1] if len(given) else cells[:1]
            elif any(isinstance(each, str | bool) for each in given.tolist()):
                return None
            elif np.isfinite(values := _finite(cells.astype(float))).any():
                varying[name] = values
        self._constants = constants
        return varying


class _Predicted:
    """The outputs at the designs `X`, where the parts have these `posteriors`.

    Attributes:
        means, deviations: `(outputs, designs)`: the outputs at the parts' means, and their scatter
            over four fixed points that lie one deviation from each mean.
    """

    def __init__(
        self, composition: Composition, X: Floats, posteriors: list[Posterior], vectorized: bool
    ) -> None:
        self.X, self._composition, self._posteriors = X, composition, posteriors
        self._vectorized, self._draws = vectorized, np.empty(0)
        shape = (len(posteriors), len(X), 1)
        means, deviations = (np.reshape([each[k] for each in posteriors], shape) for k in (0, 1))
        values = composition.applied(X, means + deviations * _steps(len(posteriors))[:, None])
        self.means, squares = values[:, :, 0], (values[:, :, 1:] - values[:, :, :1]) ** 2
        self.deviations = np.sqrt(np.nan_to_num(squares).mean(axis=2))

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Joint draws, with the shape `(outputs, designs, count)`."""
        if not self._draws.size:
            distinct = count if self._vectorized else min(count, _SCALAR_DRAWS)
            warped = [each.draws(rng, distinct) for each in self._posteriors]
            shape = (len(warped), len(self.X), distinct)
            self._draws = self._composition.applied(self.X, np.reshape(warped, shape))
        return self._draws.take(np.arange(count), axis=2, mode="wrap")


class Composite:
    """The `Process` of one derived output. Its inputs are the designs themselves.

    Where `derived` fails on predicted parts, it gives the greatest of the evaluated values `y`.
    """

    def __init__(
        self, composition: Composition, output: int, sign: float, y: Floats, residuals: Floats
    ) -> None:
        self._composition, self._output, self._sign = composition, output, sign
        self._worst, self.spread, self._residuals = y.max(), float(y.std()) or 1.0, residuals

    def mean(self, X: Floats) -> Floats:
        return self._own(self._composition.at(X).means)

    def posterior(self, X: Floats) -> Posterior:
        predicted = self._composition.at(X)
        deviation = np.maximum(predicted.deviations[self._output], _CERTAIN * self.spread)
        return Posterior(
            self.mean(X), deviation, lambda rng, count: self._own(predicted.draws(rng, count))
        )

    def residuals(self) -> Floats:
        return self._residuals

    def _own(self, outputs: Floats) -> Floats:
        return np.asarray(np.nan_to_num(self._sign * outputs[self._output], nan=self._worst))


@functools.cache
def _steps(parts: int) -> Floats:
    """Five offsets for each part: zero, and two pairs of opposite signs.

    The signs are chosen so that adjacent parts are uncorrelated over the four points.
    """
    first = np.random.default_rng(0).choice([-1.0, 1.0], parts)
    second = first * (-1.0) ** np.arange(parts)
    return np.column_stack([np.zeros(parts), first, -first, second, -second])


def _itself(X: Floats) -> Floats:
    return X


def _usable(values: Floats) -> Mask:
    return np.asarray(np.isfinite(values) & (values != ABSENT))


def _finite(values: Floats) -> Floats:
    return np.where(_usable(values), values.clip(-_LARGEST, _LARGEST), np.nan)
