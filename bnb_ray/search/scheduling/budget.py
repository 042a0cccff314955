"""What the settings allow a search to spend: in all, and on one solve."""

import numpy as np

from bnb_ray.problem.encoding.space import Space
from bnb_ray.settings import DEFAULT_EVALUATIONS, LARGEST_COUNT, Effort, Settings

# A solve makes at most this many evaluations, which keeps the work in flight small.
_MOST_PER_SOLVE = 50_000
# It also holds at most this many numbers, which bounds its memory.
_MOST_NUMBERS = 4_000_000
# By default the surrogate takes part only in a run's first evaluations. This table gives their
# number by the budget, and is interpolated. A large budget is the sign of a cheap model, beside
# which fitting is slow. But with no surrogate at all, 10,000 evaluations can do worse than 1,000.
WHOLLY_LEARNT = 3_000
SURROGATE_EVALUATIONS = {0: 0, WHOLLY_LEARNT: WHOLLY_LEARNT, 10_000: 500, 100_000: 0}
# With the default window, the surrogate keeps this share of the budget in flight, up to
# `_USUAL_IN_FLIGHT` designs. Fewer would learn more from each other, and more would fill more
# workers.
_IN_FLIGHT_SHARE, _USUAL_IN_FLIGHT = 0.1, 100
# Stands for "no limit" where a kernel needs a number.
UNLIMITED = LARGEST_COUNT // 2


def most_per_solve(space: Space) -> int:
    return min(_MOST_PER_SOLVE, _MOST_NUMBERS // space.width)


def budget_of(settings: Settings) -> int | None:
    """The cap on evaluations, or None if the tuning decides."""
    if settings.evaluations is not None:
        return settings.evaluations
    root = settings.tuning.root
    if settings.tuning.name == "auto" or root.generations is None:
        return DEFAULT_EVALUATIONS
    if settings.algorithm == "bnb":
        # This search has no end of its own, so it gets the usual budget on top of its root solve.
        return DEFAULT_EVALUATIONS + (root.population or 0) * root.generations
    return None


def surrogate_evaluations(settings: Settings) -> int:
    """The number of evaluations, from the start of a run, during which a surrogate takes part."""
    budget = budget_of(settings) or UNLIMITED
    if settings.algorithm != "bnb" or settings.surrogate is False:
        return 0
    if settings.surrogate:
        return budget
    return round(
        np.interp(budget, list(SURROGATE_EVALUATIONS), list(SURROGATE_EVALUATIONS.values()))
    )


def designs_in_flight(settings: Settings) -> int:
    """How many designs are under way at once, while a surrogate takes part."""
    usual = min(_IN_FLIGHT_SHARE * (budget_of(settings) or UNLIMITED), _USUAL_IN_FLIGHT)
    return max(round(usual * settings.window / Settings.window), 1)


def sized(effort: Effort, population: float, generations: float, stall: float) -> list[int]:
    """The population, generations and stall of `effort`, with these defaults where it has none."""
    return [
        effort.population or int(population),
        effort.generations or int(generations),
        effort.stall or int(stall),
    ]


def solve_size(space: Space, settings: Settings, budget: int, spent: int, left: int) -> int:
    """The usual size of a solve. It grows as the run goes on, and shrinks again towards the end."""
    if spent < surrogate_evaluations(settings):
        # Two solves take turns, so that workers are busy with one while the other is chosen.
        designs = designs_in_flight(settings)
        return max(min(designs, _USUAL_IN_FLIGHT) // 2, designs // settings.window, 1)
    # Each step from a leaf to its neighbour takes several solves, one after another. So a run needs
    # about a hundred solves. A small budget makes do with forty, which still fill many workers.
    smallest = min(max(min(budget // 40, 100), budget // 100, 12), 200)
    grown = min(spent, 4 * left) / (2.5 * settings.window)
    return int(min(max(smallest, grown), most_per_solve(space) / 2))
