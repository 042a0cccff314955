"""The arithmetic of one SQP iteration, compiled. `Descent` calls these kernels in turn.

A descent minimises the largest of several weighted sums of the objectives, which are its *pieces*.
A design's *conditions* are one vector of the pieces and then the constraints, each of which is met
at or below zero. Steps and slopes are in units of each variable's range.
"""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.numerics.compiled import helper, kernel
from bnb_ray.numerics.sqp.quadratic import dot, minimise_quadratic, solve_in_place
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION

# Steps aim this far inside each constraint, so that rounding cannot put a design outside.
_INSIDE = 1e-11
# The price of violating a linearised constraint, relative to the steepest piece.
_ELASTIC_PRICE = 1e5
# A finite difference is relative to the variable's size, but at least to this share of its range.
_SMALLEST_SIZE = 1e-2


@kernel("f8[:, ::1](f8[:, ::1], i8, f8[:, ::1], f8[::1], i8[::1], f8[::1], f8[::1])")
def conditions_of(
    rows: Floats,
    variables: int,
    weights: Floats,
    origin: Floats,
    outputs: Ints,
    signs: Floats,
    bounds: Floats,
) -> Floats:
    """The pieces `weights (F - origin)`, followed by `signs (rows[outputs] - bounds)`.

    All are infinite if the row is void, and each is NaN if it needs an absent output.
    """
    pieces = len(weights)
    values = np.zeros((len(rows), pieces + len(outputs)))
    for index in range(len(rows)):
        for i in range(values.shape[1]):
            if rows[index, VIOLATION] == np.inf:
                values[index, i] = np.inf
            elif i < pieces:
                for k in range(len(origin)):
                    values[index, i] += weights[i, k] * (rows[index, variables + k] - origin[k])
                    if rows[index, variables + k] == ABSENT:
                        values[index, i] = np.nan
            elif rows[index, outputs[i - pieces]] == ABSENT:
                values[index, i] = np.nan
            else:
                k = i - pieces
                values[index, i] = signs[k] * (rows[index, outputs[k]] - bounds[k])
    return values


@kernel("f8[:, ::1](f8[::1], i8[::1], f8[::1], f8[::1], f8)")
def nudged(row: Floats, columns: Ints, lower: Floats, upper: Floats, size: float) -> Floats:
    """A design for each column's finite difference. At a bound the step goes the other way."""
    X = np.empty((len(columns), len(lower)))
    for index, j in enumerate(columns):
        for column in range(len(lower)):
            X[index, column] = row[column]
        span = upper[j] - lower[j]
        step = size * min(span, max(abs(row[j]), _SMALLEST_SIZE * span))
        step = np.copysign(max(abs(step), 1e-14 * abs(row[j])), size)
        if not lower[j] <= row[j] + step <= upper[j]:
            step = -step
        X[index, j] = min(max(row[j] + step, lower[j]), upper[j])
    return X


@kernel(
    "Tuple((f8[:, ::1], f8[::1], b1))(f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1])"
)
def jacobian_from(
    row: Floats, values: Floats, rows: Floats, moved: Floats, columns: Ints, spans: Floats
) -> tuple[Floats, Floats, bool]:
    """The Jacobian from the `nudged` rows, with a slope of zero where a row is void.

    It also returns the norm of each gradient, and whether all the `moved` conditions are finite.
    """
    finite = True
    jacobian, norms = np.zeros((len(values), len(columns))), np.empty(len(values))
    for i in range(len(values)):
        for index, j in enumerate(columns):
            slope = (moved[index, i] - values[i]) * spans[index] / (rows[index, j] - row[j])
            finite = finite and np.isfinite(moved[index, i])
            jacobian[i, index] = slope if abs(slope) < 1e150 else 0.0
        norms[i] = np.sqrt(dot(jacobian[i], jacobian[i]))
    return jacobian, norms, finite


@kernel("b1(f8[::1], f8[::1], f8[::1], f8[::1], i8)")
def betters(row: Floats, values: Floats, best: Floats, best_values: Floats, pieces: int) -> bool:
    """Whether a row violates less than the `best`, or equally and has a lower largest piece."""
    if row[VIOLATION] != best[VIOLATION]:
        return bool(row[VIOLATION] < best[VIOLATION])
    height, least = values[0], best_values[0]
    for i in range(1, pieces):
        height, least = max(height, values[i]), max(least, best_values[i])
    return bool(height < least)


@kernel("f8(f8[::1], f8[::1], i8, f8)")
def merit_of(values: Floats, norms: Floats, pieces: int, penalty: float) -> float:
    """The largest piece, plus `penalty` times the distance from the most violated constraint."""
    height, distance = -np.inf, 0.0
    for i in range(len(values)):
        if i < pieces:
            height = max(height, values[i])
        elif norms[i] > 0:
            distance = max(distance, values[i] / norms[i])
    return height + penalty * distance if height < np.inf else np.inf


@kernel(
    "Tuple((f8[::1], f8[::1], f8, f8, f8, f8))"
    "(f8[::1], f8[:, ::1], f8[::1], i8, f8[:, ::1], f8[::1], i8[::1], f8[::1], f8[::1])"
)
def plan_step(
    values: Floats,
    jacobian: Floats,
    norms: Floats,
    pieces: int,
    hessian: Floats,
    row: Floats,
    columns: Ints,
    lower: Floats,
    upper: Floats,
) -> tuple[Floats, Floats, float, float, float, float]:
    """The step that minimises the largest linearised piece plus the curvature term.

    Also returns the conditions' multipliers, the height and distance it predicts, the curvature
    term, and the summed price of the constraints per unit of distance. Linearised constraints that
    contradict each other are violated as little as possible.
    """
    n = len(columns)
    height, steepest = -np.inf, 1e-9
    for i in range(pieces):
        height, steepest = max(height, values[i]), max(steepest, norms[i])
    # The unknowns are the step, the change in height over `steepest`, and the distance left.
    H, c, z = np.zeros((n + 2, n + 2)), np.zeros(n + 2), np.zeros(n + 2)
    low, high = np.full(n + 2, -np.inf), np.full(n + 2, np.inf)
    for p, j in enumerate(columns):
        low[p] = (lower[j] - row[j]) / (upper[j] - lower[j])
        high[p] = (upper[j] - row[j]) / (upper[j] - lower[j])
        for q in range(n):
            H[p, q] = hessian[p, q] / steepest
    H[n, n] = H[n + 1, n + 1] = 1e-6
    c[n], c[n + 1], low[n + 1] = 1.0, _ELASTIC_PRICE, 0.0
    A, b = np.zeros((len(values), n + 2)), np.ones(len(values))
    for i in range(len(values)):
        size = steepest if i < pieces else norms[i]
        if size == 0:
            continue
        for p in range(n):
            A[i, p] = jacobian[i, p] / size
        if i < pieces:
            A[i, n], b[i] = -1.0, (height - values[i]) / size
        else:
            A[i, n + 1], b[i] = -1.0, -values[i] / size - _INSIDE
            z[n + 1] = max(z[n + 1], -b[i])
    multipliers = minimise_quadratic(H, c, A, b, low, high, z)
    step, price, bending = z[:n].copy(), 0.0, 0.0
    for i in range(pieces, len(values)):
        price += multipliers[i] * steepest
        multipliers[i] *= steepest / norms[i] if norms[i] > 0 else 0.0
    for p in range(n):
        bending += 0.5 * step[p] * dot(hessian[p], step)
    return step, multipliers, height + z[n] * steepest, z[n + 1], bending, price


@kernel("f8[:, ::1](f8[::1], f8[::1], f8, i8[::1], f8[::1], f8[::1])")
def moved_by(
    row: Floats, step: Floats, length: float, columns: Ints, lower: Floats, upper: Floats
) -> Floats:
    """The design that lies `length` along `step`, as a batch of one. It lands exactly on bounds."""
    X = np.empty((1, len(lower)))
    for column in range(len(lower)):
        X[0, column] = row[column]
    for p, j in enumerate(columns):
        change = length * step[p] * (upper[j] - lower[j])
        value, rounding = row[j] + change, 1e-14 * abs(change)
        if value <= lower[j] + rounding:
            value = lower[j]
        elif value >= upper[j] - rounding:
            value = upper[j]
        X[0, j] = value if np.isfinite(value) else row[j]
    return X


@kernel("f8[::1](f8[::1], f8[:, ::1], f8[::1])")
def stepped_back(values: Floats, jacobian: Floats, step: Floats) -> Floats:
    """Values measured after `step`, less its linear part: for a second-order correction."""
    corrected = values.copy()
    for i in range(len(values)):
        corrected[i] -= dot(jacobian[i], step)
    return corrected


@helper
def _learnt_exactly(hessian: Floats, step: Floats, change: Floats, image: Floats) -> bool:
    n = len(step)
    residual = np.empty(n)
    for p in range(n):
        residual[p] = change[p] - image[p]
    along = dot(residual, step)
    if not abs(along) > 1e-3 * np.sqrt(dot(residual, residual) * dot(step, step)):
        return False
    # The determinant is multiplied by 1 + r B^-1 r / r s, and must stay well above zero.
    solved = residual.copy()
    if not solve_in_place(hessian.copy(), solved) or 1 + dot(residual, solved) / along < 0.02:
        return False
    for p in range(n):
        for q in range(n):
            hessian[p, q] += residual[p] * residual[q] / along
    return True


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[::1], b1)")
def update_hessian(
    hessian: Floats, step: Floats, before: Floats, after: Floats, multipliers: Floats, first: bool
) -> None:
    """Update the Hessian estimate in place. The `first` update also sets its scale.

    The symmetric rank-one update learns a quadratic in as many steps as it has variables. Where it
    would not stay positive definite, Powell's damped BFGS update stands in.
    """
    n = len(step)
    change, image = np.zeros(n), np.empty(n)
    for p in range(n):
        image[p] = dot(hessian[p], step)
        for i in range(len(multipliers)):
            change[p] += multipliers[i] * (after[i, p] - before[i, p])
    expected, measured = dot(step, image), dot(step, change)
    if not (expected > 0 and np.isfinite(measured)):
        return
    if first:
        factor = max(measured / expected, 0.1)
        expected *= factor
        for p in range(n):
            image[p] *= factor
            for q in range(n):
                hessian[p, q] *= factor
    if not first and _learnt_exactly(hessian, step, change, image):
        return
    if measured < 0.1 * expected:
        share = 0.9 * expected / (expected - measured)
        for p in range(n):
            change[p] = share * change[p] + (1 - share) * image[p]
        measured = 0.1 * expected
    for p in range(n):
        for q in range(n):
            hessian[p, q] += change[p] * change[q] / measured - image[p] * image[q] / expected


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[::1], f8[::1], b1[::1])")
def inward_step(
    jacobian: Floats, norms: Floats, multipliers: Floats, depths: Floats, movable: Mask
) -> Floats:
    """The shortest step in the `movable` reals that lowers each active condition by its depth."""
    n = jacobian.shape[1]
    normals, wanted = np.zeros((len(jacobian), n)), np.zeros(len(jacobian))
    count = 0
    for i in range(len(jacobian)):
        if multipliers[i] > 0 and norms[i] > 0:
            for p in range(n):
                normals[count, p] = jacobian[i, p] / norms[i] * movable[p]
            wanted[count] = -depths[i] / norms[i]
            count += 1
    system, wanted = np.empty((count, count)), wanted[:count].copy()
    for i in range(count):
        for k in range(count):
            system[i, k] = dot(normals[i], normals[k]) + 1e-10 * (i == k)
    step = np.zeros(n)
    if solve_in_place(system, wanted):
        for i in range(count):
            for p in range(n):
                step[p] += wanted[i] * normals[i, p]
    return step
