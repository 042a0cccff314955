"""Moving designs onto the zeros of a cheap function."""

from collections.abc import Callable

import numpy as np

from bnb_ray.arrays import Floats, Ints

# Both are shares of each range. The finite difference is well above a surrogate's rounding error,
# and a linear model means little beyond the longest step.
_DIFFERENCE, _LONGEST = 1e-4, 0.5
# Levenberg's damping, so that a residual which no column changes asks for no step.
_DAMPING = 1e-6
# Each column costs a call for each design, so only this many move: those steepest at the first one.
_MOST_COLUMNS = 16


def gauss_newton(
    residuals: Callable[[Floats], Floats],
    X: Floats,
    columns: Ints,
    lower: Floats,
    upper: Floats,
    steps: int,
) -> Floats:
    """Move the designs `X` towards zero residuals, by this many least-norm `steps`.

    Only the `columns` move, and none of them may be fixed. `residuals` gives an array of the shape
    `(designs, residuals)`, with entries of about unit size. A variable that reaches a bound stays
    there.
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
