"""The dense quadratic programme at the heart of each SQP step, by a primal active-set method."""

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.numerics.compiled import helper, kernel

# A constraint blocks a step only if the step moves towards it by more than rounding error.
_PARALLEL = 1e-12
# A multiplier this far below zero, relative to the largest, frees its constraint.
_WRONG_SIGN = 1e-13


@kernel("b1(f8[:, ::1], f8[::1])")
def solve_in_place(matrix: Floats, vector: Floats) -> bool:
    """Gaussian elimination with row pivoting. `vector` becomes the solution, unless singular.

    LAPACK would do, but its results vary with the thread count, and the front must not.
    """
    size = len(vector)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        if not abs(matrix[pivot, column]) > 0:
            return False
        for k in range(column, size):
            matrix[column, k], matrix[pivot, k] = matrix[pivot, k], matrix[column, k]
        vector[column], vector[pivot] = vector[pivot], vector[column]
        for row in range(column + 1, size):
            factor = matrix[row, column] / matrix[column, column]
            if factor != 0:
                for k in range(column + 1, size):
                    matrix[row, k] -= factor * matrix[column, k]
                vector[row] -= factor * vector[column]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            vector[row] -= matrix[row, k] * vector[k]
        vector[row] /= matrix[row, row]
        if not np.isfinite(vector[row]):
            return False
    return True


@helper
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def minimise_quadratic(
    H: Floats, c: Floats, A: Floats, b: Floats, low: Floats, high: Floats, z: Floats
) -> Floats:
    """Minimise `z H z / 2 + c z` with `A z <= b` and `low <= z <= high`; return A's multipliers.

    `H` is positive definite. `z` starts feasible and is moved in place. It stays feasible and never
    gets worse, so it is usable even if degeneracy ends the search early.
    """
    size, count = len(z), len(b)
    at_bound = np.zeros(size, dtype=np.int64)  # -1 at the lower bound, 1 at the upper.
    for j in range(size):
        at_bound[j] = -1 if z[j] <= low[j] else int(z[j] >= high[j])
    free, active = np.empty(size, dtype=np.int64), np.empty(size + 1, dtype=np.int64)
    is_active = np.zeros(count, dtype=np.bool_)
    multipliers, step = np.zeros(count), np.zeros(size)
    held = 0
    for _ in range(20 + 4 * size + min(count, 4 * size)):
        moving = 0
        for j in range(size):
            free[moving] = j
            moving += int(at_bound[j] == 0)
        system = np.zeros((moving + held, moving + held))
        solution = np.zeros(moving + held)
        for p in range(moving):
            solution[p] = -c[free[p]] - dot(H[free[p]], z)
            for q in range(moving):
                system[p, q] = H[free[p], free[q]]
            for q in range(held):
                system[p, moving + q] = system[moving + q, p] = A[active[q], free[p]]
        if held > moving or not solve_in_place(system, solution):
            break
        for j in range(size):
            step[j] = 0.0
        for p in range(moving if held < moving else 0):
            step[free[p]] = solution[p]
        for i in range(count):
            multipliers[i] = 0.0
        for q in range(held):
            multipliers[active[q]] = max(solution[moving + q], 0.0)

        length, row, bound = 1.0, -1, -1
        norm = np.sqrt(dot(step, step))
        for i in range(count):
            rate = 0.0 if is_active[i] else dot(A[i], step)
            if rate > _PARALLEL * norm:
                room = max(b[i] - dot(A[i], z), 0.0) / rate
                if room < length:
                    length, row = room, i
        for j in range(size):
            if abs(step[j]) > _PARALLEL * norm:
                room = ((high[j] if step[j] > 0 else low[j]) - z[j]) / step[j]
                if room < length:
                    length, bound = room, j
        for j in range(size):
            z[j] = min(max(z[j] + length * step[j], low[j]), high[j])
        if bound >= 0:
            at_bound[bound] = 1 if step[bound] > 0 else -1
            z[bound] = high[bound] if step[bound] > 0 else low[bound]
            continue
        if row >= 0:
            active[held], is_active[row] = row, True
            held += 1
            continue

        worst = 0.0
        for q in range(held):
            worst = min(worst, -_WRONG_SIGN * abs(solution[moving + q]))
        for q in range(held):
            if solution[moving + q] < worst:
                worst, row = solution[moving + q], q
        for j in range(size):
            if at_bound[j] != 0 and low[j] < high[j]:
                slope = c[j] + dot(H[j], z)
                for q in range(held):
                    slope += solution[moving + q] * A[active[q], j]
                if -at_bound[j] * slope < worst:
                    worst, bound = -at_bound[j] * slope, j
        if bound >= 0:
            at_bound[bound] = 0
        elif row >= 0:
            is_active[active[row]] = False
            held -= 1
            active[row] = active[held]
        else:
            break
    return multipliers
