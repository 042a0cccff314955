"""A problem as numbers, which is all that the search knows of it.

A design is a float64 vector `X` with one entry for each variable. Choices and catalogue rows are
positions from 0. An evaluated design is a *row*, `[X | F | C | K | violation]`:

- `F` are the objectives. All are minimised, so a maximised one is negated.
- `C` are the constrained outputs, as they were returned.
- `K` are the outputs that are only kept, with NaN where there is no value.
- `violation` is 0 exactly when the design is feasible.

The row of a design that failed or was not evaluated is *void*: all but its `X` is infinite. An
infeasible design may be *skipped*, which means that the model left out some outputs. Those are then
ABSENT.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.problem.encoding.activity import Condition, active_in, disjoint_boxes

# The column of a row that holds its violation.
VIOLATION = -1
# The kinds of variable. SORTED is a catalogue, whose rows are sorted by similarity, so that its
# order helps but may mislead.
REAL, ORDERED, UNORDERED, SORTED = range(4)
# With no reals, an inequality may miss its bound by this share of it, so that 0.1 + 0.2 <= 0.3.
# With reals it may not, because the search would use up any tolerance.
INEQUALITY_TOLERANCE = 1e-12
# Marks an output that has no value. It is finite, so that arithmetic on it raises no warnings and
# takes it for the worst value, and it is a number that no model would return.
ABSENT = 2.0**333
# What an absent constraint adds to the violation: enough to rank a design that the model skipped
# behind one that it simulated, and little enough to leave the other constraints their digits.
ABSENT_EXCESS = 1e3


@dataclass(frozen=True, eq=False)
class Space:
    """The variables' bounds and kinds, the number of objectives, and the constraints' limits.

    Attributes:
        descriptors: For each column that is a choice or a catalogue, the numbers that describe its
            options, as `(options, numbers)`.
        logs: The columns that are searched on a logarithmic scale. A real one already holds the
            logarithm.
        conditions: The `when` conditions, each after those of its controlling variable.
        kept: The number of columns in `K`.
        coarse_cost: The share of an evaluation that a call of the coarse model costs, or 0 if there
            is no such model.
        cheap: A function that gives the rows of designs from the outputs that cost nothing. The
            other outputs are ABSENT, and add no violation. It is not pickled with the space.
    """

    lower: Floats
    upper: Floats
    kinds: Ints
    objectives: int
    constraint_lower: Floats
    constraint_upper: Floats
    equality_tolerance: float
    descriptors: dict[int, Floats] = field(default_factory=dict)
    logs: tuple[int, ...] = ()
    conditions: tuple[Condition, ...] = ()
    kept: int = 0
    noisy: bool = False
    coarse_cost: float = 0.0
    cheap: Callable[[Floats], Floats] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cheap": None}

    @cached_property
    def variables(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> int:
        """The length of a row."""
        return int(self.outputs.stop) + self.kept + 1

    @cached_property
    def outputs(self) -> slice:
        """Where a row has `F` and `C`."""
        return slice(self.variables, self.variables + self.objectives + len(self.constraint_lower))

    @cached_property
    def reals(self) -> Ints:
        """Columns of the real variables that are not fixed."""
        return np.flatnonzero((self.kinds == REAL) & (self.lower < self.upper))

    @cached_property
    def integers(self) -> Ints:
        """Columns of the discrete variables that are not fixed."""
        return np.flatnonzero((self.kinds != REAL) & (self.lower < self.upper))

    @cached_property
    def log_integers(self) -> Ints:
        """The columns of the discrete variables that are searched on a logarithmic scale."""
        return np.intersect1d(self.logs, self.integers).astype(np.int64)

    @cached_property
    def resting(self) -> Floats:
        """The value of each variable while it is inactive: mid-range, or the first option."""
        middle = self.lower / 2 + self.upper / 2
        middle[self.log_integers] = np.sqrt(
            self.lower[self.log_integers] * self.upper[self.log_integers]
        )
        return self.legal(np.where(self.kinds == UNORDERED, self.lower, middle - self.whole / 4))

    @cached_property
    def whole(self) -> Mask:
        return np.not_equal(self.kinds, REAL)

    @cached_property
    def boxes(self) -> list[tuple[Floats, Floats, int]]:
        """Boxes that hold each assignment of the discrete variables once, each with its count."""
        boxes = disjoint_boxes(self.conditions, self.lower, self.upper, self.resting)
        return [
            (lower, upper, math.prod(int(n) + 1 for n in (upper - lower)[self.integers]))
            for lower, upper in boxes
        ]

    @cached_property
    def assignments(self) -> int:
        """How many ways there are to set the discrete variables."""
        return sum(count for *_, count in self.boxes)

    @cached_property
    def equalities(self) -> Mask:
        return np.equal(self.constraint_lower, self.constraint_upper)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The least and greatest feasible value of each constrained output, tolerance included."""

        def slack(bound: Floats) -> Floats:
            equal = self.equality_tolerance * np.maximum(
                1, np.where(self.equalities, np.abs(bound), 0)
            )
            rounding = 0.0 if len(self.reals) else INEQUALITY_TOLERANCE * np.abs(bound)
            return np.where(self.equalities, equal, rounding)

        lower, upper = self.constraint_lower, self.constraint_upper
        return lower - slack(lower), upper + slack(upper)

    @cached_property
    def constraint_sizes(self) -> Floats:
        bounds = np.abs([self.constraint_lower, self.constraint_upper])
        size = np.where(np.isfinite(bounds), bounds, 0).max(axis=0)
        return np.where(size > 0, size, 1.0)

    def X(self, rows: Floats) -> Floats:
        return rows[..., : self.variables]

    def F(self, rows: Floats) -> Floats:
        return rows[..., self.variables : self.variables + self.objectives]

    def C(self, rows: Floats) -> Floats:
        return rows[..., self.variables + self.objectives : self.outputs.stop]

    def Y(self, rows: Floats) -> Floats:
        """All outputs: `F`, `C` and `K`."""
        return rows[..., self.variables : VIOLATION]

    def excess(self, C: Floats, absent: float = 0) -> Floats:
        """How far each output lies outside its limits, relative to the limit unless that is 0.

        An absent output has the excess `absent`.
        """
        least, most = self.limits
        excess: Floats = np.maximum(np.maximum(least - C, C - most), 0)
        excess /= self.constraint_sizes
        excess[C == ABSENT] = absent
        return excess

    def violation(self, C: Floats) -> Floats:
        """The summed excess of each row. It is capped, because an infinite one marks a void row."""
        with np.errstate(over="ignore"):
            total: Floats = self.excess(C, absent=ABSENT_EXCESS).sum(axis=1)
        return np.minimum(total, 1e300)

    def blank(self, X: Floats) -> Floats:
        """The rows of successful coarse calls. They are infeasible and have no outputs."""
        rows = self.void(X)
        rows[:, self.variables :] = ABSENT
        return rows

    def void(self, X: Floats) -> Floats:
        """Void rows for the designs `X`, of any leading shape."""
        rows = np.full((*X.shape[:-1], self.width), np.inf)
        rows[..., : self.variables] = X
        return rows

    def no_rows(self) -> Floats:
        return np.empty((0, self.width))

    def sample(self, rng: np.random.Generator, count: int, lower: Floats, upper: Floats) -> Floats:
        """A Latin hypercube of `count` legal designs in a box; `(boxes, count, n)` for several."""
        shape = (*lower.shape[:-1], count, self.variables)
        strata = rng.random(shape).argsort(axis=-2)
        share = (strata + rng.random(shape)) / count
        lower, upper = lower[..., None, :], upper[..., None, :]
        discrete = self.whole
        X = lower + share * (upper - lower + discrete)
        if len(logs := self.log_integers):
            ratios = (upper[..., logs] + 1) / lower[..., logs]
            X[..., logs] = lower[..., logs] * ratios ** share[..., logs]
        designs: Floats = np.clip(np.where(discrete, np.floor(X), X), lower, upper) + 0.0
        return designs

    def legal(self, X: Floats) -> Floats:
        """The nearest legal designs."""
        # Adding zero turns -0.0 into 0.0, so that equal designs have equal bytes.
        nearest: Floats = np.clip(np.where(self.whole, np.rint(X), X), self.lower, self.upper) + 0.0
        return nearest

    def active(self, X: Floats) -> Mask:
        """Which entries of the designs matter."""
        return active_in(self.conditions, X)

    def canonical(self, X: Floats) -> Floats:
        """Set the inactive entries of designs or rows to their `resting` values.

        Designs that differ only in inactive variables are then equal.
        """
        if not self.conditions:
            return X
        X = X.copy()
        np.copyto(self.X(X), self.resting, where=~self.active(self.X(X)))
        return X


def is_void(rows: Floats) -> Mask:
    """Whether each row failed or was not evaluated."""
    return np.equal(rows[..., VIOLATION], np.inf)


def is_feasible(rows: Floats) -> Mask:
    return np.equal(rows[..., VIOLATION], 0)


def feasible(rows: Floats) -> Floats:
    """The feasible ones among `rows`."""
    return rows.compress(is_feasible(rows), axis=0)


def skipped(rows: Floats) -> Mask:
    """Whether each row, or the one row, has an absent output."""
    return np.asarray((rows == ABSENT).any(axis=-1))


def evaluated(rows: Floats) -> Floats:
    """The ones among `rows` that are not void."""
    return rows.compress(~is_void(rows), axis=0)
