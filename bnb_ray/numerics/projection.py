"""Moving designs onto the zeros of a cheap function."""

from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Ints

# As shares of each range: a finite difference that is well above a fitted model's rounding error,
# and the longest step, beyond which a linear model means little.
_DIFFERENCE, _LONGEST = 1e-4, 0.5
# Damping after Levenberg, so that a residual which the columns do not move asks for no step.
_DAMPING = 1e-6
# Each column costs a call for each design, so only so many move: the steepest at the first design.
_MOST_COLUMNS = 16


def gauss_newton(
    residuals: Callable[[Floats], Floats],
    X: Floats,
    columns: Ints,
    lower: Floats,
    upper: Floats,
    steps: int,
) -> Floats:
    """`X` after so many least-norm steps in its `columns`, each of which has a range.

    `residuals` gives `(designs, residuals)` of about unit size. A variable that reaches a bound
    stays there.
    """
    if len(columns) > _MOST_COLUMNS:
        slopes = np.abs(_linearised(residuals, X[:1], columns, lower, upper)[1][0])
        shares = (slopes / np.maximum(slopes.max(axis=0), 1e-300)).max(axis=1)
        columns = columns[np.argsort(-shares, kind="stable")[:_MOST_COLUMNS]]
    X, low, high = X.copy(), lower[columns], upper[columns]
    free = np.ones((len(X), len(columns)), dtype=bool)
    for _ in range(steps):
        values, jacobian = _linearised(residuals, X, columns, lower, upper)
        jacobian *= free[..., None]
        normal = jacobian.transpose(0, 2, 1) @ jacobian
        damping = _DAMPING + _DAMPING**2 * normal.max(axis=(1, 2), keepdims=True)
        normal += damping * np.eye(normal.shape[1])
        step = -(jacobian @ np.linalg.solve(normal, values[..., None]))[..., 0]
        step *= _LONGEST / np.abs(step).max(axis=1, keepdims=True, initial=_LONGEST)
        wanted = X[:, columns] + step * (high - low)
        X[:, columns] = wanted.clip(low, high) + 0.0
        free &= X[:, columns] == wanted
    return X


def _linearised(
    residuals: Callable[[Floats], Floats], X: Floats, columns: Ints, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The residuals, and their Jacobians by shares of a range: `(designs, columns, residuals)`."""
    low, high = lower[columns], upper[columns]
    differences = np.where(X[:, columns] < (low + high) / 2, _DIFFERENCE, -_DIFFERENCE)
    moved = np.repeat(X[:, None], len(columns) + 1, axis=1)
    moved[:, np.arange(len(columns)), columns] += differences * (high - low)
    values = residuals(moved.reshape(-1, X.shape[1])).reshape(len(X), len(columns) + 1, -1)
    return values[:, -1], (values[:, :-1] - values[:, -1:]) / differences[..., None]
