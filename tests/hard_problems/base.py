"""What the hard problems share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from bnb_ray import Problem
from bnb_ray.analysis.true_fronts.envelope import envelope

POINTS = 20_000


@dataclass(frozen=True)
class HardProblem:
    """A vectorised problem with two minimised objectives, `f1` and `f2`, and its exact front.

    `solve` returns the front and the designs that attain it. `noisy_model`, if any, is what the
    search is given in place of `model`.
    """

    model: Callable
    variables: dict
    solve: Callable
    constraints: dict | None = None
    noisy_model: Callable | None = None

    def problem(self):
        """The problem to search."""
        return self._problem(self.noisy_model or self.model)

    def noise_free(self):
        """The problem on which to score the designs found; without noise, the one searched."""
        return self._problem(self.model)

    def front(self):
        """The noise-free front, `(points, 2)`, by rising `f1`."""
        return self._solution[0].copy()

    def designs(self):
        """For each variable, its value at each point of the front; a catalogue's by label."""
        return self._solution[1]

    @cached_property
    def _solution(self):
        return self.solve()

    def _problem(self, model):
        return Problem(
            model,
            self.variables,
            minimize=["f1", "f2"],
            constraints=self.constraints,
            vectorized=True,
            name=self.model.__name__,
        )


def along(curves):
    """The front of `curves` as `(front, f1, the curve that owns each point)`."""
    front, owners = envelope(curves, POINTS)
    return front, front[:, 0], owners


def best(f1, f2):
    """The non-dominated points as `(front, their positions)`, by rising `f1`."""
    F = np.column_stack([f1, f2]).astype(float)
    kept = np.flatnonzero(moocore.is_nondominated(F))
    kept = kept[np.argsort(F[kept, 0])]
    return F[kept], kept


def numbered(prefix, values):
    return {f"{prefix}{number}": value for number, value in enumerate(values, start=1)}


def listed(v, prefix, count):
    return [v[f"{prefix}{number}"] for number in range(1, count + 1)]


def ripples(offset, period):
    """0 at 0, with a local minimum about every `period`, each higher than the last (Rastrigin)."""
    turns = offset / period
    return 0.1 * turns**2 + 1 - np.cos(2 * np.pi * turns)
