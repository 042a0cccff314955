"""The surrogate of one output, and how far cross-validation says that it can be trusted."""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from bnb_ray.analysis.predicting.fit import LARGEST, Fit, Guess, interval
from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.subsets import graded_subset

# With fewer different designs than this, no output counts as predictable.
FEWEST_DESIGNS = 12
# Nor is it predictable if cross-validation explains less than this share of its variance.
LEAST_EXPLAINED = 0.6
# The most designs in a fit, whose cost is cubic in them; and how many of those are spread over the
# whole space.
_MOST_DESIGNS, _COVERING = 500, 150
# Errors near the front are measured on this share of the designs, and on at least this many.
_NEAR_SHARE, _FEWEST_NEAR = 0.5, 30
# A second fit takes only the nearest `_LOCAL_SHARE` of the designs. It is kept if it cuts the error
# near the front to `_LOCAL_ERROR` of the first fit's.
_LOCAL_SHARE, _LOCAL_ERROR = 0.75, 0.5


class OutputModel:
    """The surrogate of the values `y` at `X`, which are sorted by nearness to the front.

    Far from the front a model often behaves quite differently: a transistor saturates, or a plate
    buckles. A few such designs can spoil all predictions, so a fit without them is tried too.

    Attributes:
        whole: The fit to all designs.
        near: The better fit near the front, which may be `whole` itself.
        true: The values that were fitted.
        left_out: Their cross-validated predictions.
        r2: The share of the variance of `true` that `left_out` explains.
        error: The root mean square error near the front.
        explained: The better fit's R² or its squared rank correlation, whichever is greater. A few
            huge values can ruin R² although all others are predicted well.
        holds_everywhere: Whether the `whole` fit also explains enough.
    """

    def __init__(self, features: Features, X: Floats, y: Floats) -> None:
        given = np.isfinite(y)
        self.designs, X, y = int(given.sum()), X[given], y[given].clip(-LARGEST, LARGEST)
        rows = _training_rows(features, X)
        X, self.true, self._features = X[rows], y[rows], features
        enough = len(np.unique(X, axis=0)) >= FEWEST_DESIGNS
        self.is_constant = enough and not np.ptp(y)
        self.whole: Fit | Guess = Guess(self.true, self.is_constant)
        self.near: Fit | Guess = self.whole
        self.left_out, self.holds_everywhere = self.whole.left_out, False
        self.r2 = self.explained = self.error = np.nan
        if not enough or not np.ptp(self.true):
            return
        near, local = max(int(_NEAR_SHARE * len(X)), _FEWEST_NEAR), int(_LOCAL_SHARE * len(X))
        self.near = self.whole = Fit(features, X, self.true, near)
        self.left_out, self.explained = self.whole.left_out.copy(), self._explained(self.whole)
        self.holds_everywhere = self.explained >= LEAST_EXPLAINED
        if local > near and np.ptp(self.true[:local]):
            fit = Fit(features, X[:local], self.true[:local], near)
            own, other = (np.abs(self.true[:near] - f.left_out[:near]) for f in (fit, self.whole))
            if own.mean() < _LOCAL_ERROR * other.mean():
                self.near, self.left_out[:local] = fit, fit.left_out
                self.explained = max(self.explained, self._explained(fit))
                self._neighbours = KDTree(features(X))
        self.r2 = _r2(self.true, self.left_out)
        self.error = float(np.sqrt(((self.true - self.left_out)[:near] ** 2).mean()))

    @property
    def predictable(self) -> bool:
        return bool(self.is_constant or self.explained >= LEAST_EXPLAINED)

    def shared_out(self, X: Floats) -> list[tuple[Fit | Guess, Mask]]:
        """Each fit, with a mask of the designs that it predicts.

        The `near` fit takes a design whose nearest neighbour is one of its own, unless the `whole`
        fit is sure that it is wrong there.
        """
        if self.near is self.whole:
            return [(self.whole, np.ones(len(X), dtype=bool))]
        own = self._neighbours.query(self._features(X))[1] < len(self.near.left_out)
        value, (middle, low, high) = (
            self.near.warp.inverse(self.near.mean(X)),
            interval(self.whole, X),
        )
        own &= np.abs(value - middle) < np.maximum(2 * (high - low), self.true.std())
        return [(fit, rows) for fit, rows in ((self.near, own), (self.whole, ~own)) if rows.any()]

    def interval(self, X: Floats) -> Floats:
        """The output's predicted value, and the ends of its 95% interval: `(3, designs)`."""
        values = np.empty((3, len(X)))
        for fit, rows in self.shared_out(X) if len(X) else ():
            values[:, rows] = interval(fit, X[rows])
        return values

    def _explained(self, fit: Fit) -> float:
        true = self.true[: len(fit.left_out)]
        return max(_r2(true, fit.left_out), _rank_agreement(true, fit.left_out))


def _r2(true: Floats, predicted: Floats) -> float:
    return float(1 - ((true - predicted) ** 2).mean() / max(true.var(), 1e-300))


def _training_rows(features: Features, X: Floats) -> Ints:
    """The rows to fit. If there are too many, they are picked densest near the first ones."""
    if len(X) <= _MOST_DESIGNS:
        return np.arange(len(X))
    # Choosing among more rows than these would take longer than the fit.
    rows = np.unique(np.linspace(0, len(X) - 1, 10 * _MOST_DESIGNS).astype(np.int64))
    U = features(X[rows], logs=True)
    anchors = np.ascontiguousarray(U[: len(U) // 10 : max(len(U) // 600, 1)])
    return rows[
        np.unique(graded_subset(U, anchors, features.nominal, _MOST_DESIGNS, _COVERING, 0.2))
    ]


def _rank_agreement(true: Floats, predicted: Floats) -> float:
    """The square of Spearman's correlation, or 0 if that is not positive."""
    if not (np.ptp(true) and np.ptp(predicted)):
        return 0.0
    return max(float(np.corrcoef(rankdata(true), rankdata(predicted))[0, 1]), 0.0) ** 2
