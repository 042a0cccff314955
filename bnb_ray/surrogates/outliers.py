"""Fitting an output without the designs at which the model behaves quite differently.

Far outside its limits a transistor saturates, or a plate buckles. To fit those designs too, a
Gaussian process takes short lengths, and then predicts a hundred times worse where it matters.
"""

from collections.abc import Sequence

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.surrogates.cokriging import Source
from bnb_ray.surrogates.fitting import Fitter, Model
from bnb_ray.surrogates.gaussian_process import GaussianProcess

# The second fit leaves out at most `_FAR_SHARE` of the designs, and needs `_FEWEST` designs in all.
_FAR_SHARE, _FEWEST = 0.25, 24
# It is taken if it cuts the cross-validated error on the better half of the designs to this share.
_GAIN = 0.6
# If it gains nothing at all, it is not tried again until the evaluations have grown by this factor.
_PAUSE = 1.25
# A design that was left out is put back if it lies within `_AGREES` standard deviations of the
# second fit's prediction. Otherwise it is an outlier if it is off by more than `_GROSS` times the
# output's own standard deviation.
_AGREES, _GROSS = 3.0, 0.5


def fitted_without_outliers(
    fitter: Fitter,
    name: str,
    X: Floats,
    y: Floats,
    violations: Floats,
    spent: int,
    sources: Sequence[Source] = (),
) -> tuple[Model, Mask]:
    """Fit as `Fitter.fit` does, and also return which designs were left out as outliers.

    Only the designs with the greatest `violations` can be outliers.
    """
    whole, outliers = fitter.fit(name, X, y, spent, sources), np.zeros(len(y), dtype=bool)
    far, key = violations > max(np.quantile(violations, 1 - _FAR_SHARE), 0), f"near {name}"
    paused = spent < fitter.forms.get(key, {}).get("paused until", 0)
    if paused or len(y) < _FEWEST or not far.any() or not np.ptp(y[~far]):
        return whole, outliers
    near = fitter.fit(key, X[~far], y[~far], spent, sources)
    better = violations <= np.median(violations)
    own, other = _errors(near, y[~far])[better[~far]].mean(), _errors(whole, y)[better].mean()
    if not own < _GAIN * other:
        fitter.forms[key]["paused until"] = _PAUSE * spent * bool(own >= other)
        return whole, outliers
    (mean, deviation, _), warped = near.posterior(X[far]), near.warp(y[far])
    agree = np.abs(warped - mean) <= _AGREES * deviation
    outliers[far] = ~agree & (np.abs(y[far] - near.warp.inverse(mean)) > _GROSS * y[~far].std())
    assert isinstance(near.process, GaussianProcess)
    process = near.process.extended(near.inputs(X[far][agree]), warped[agree])
    return near._replace(process=process), outliers


def _errors(model: Model, y: Floats) -> Floats:
    """The leave-one-out error of each value that the model was fitted to."""
    return np.abs(y - model.warp.inverse(model.warp(y) - model.process.residuals()))
