"""What the settings allow a search to spend: in all, and on one solve."""

from bnb_ray.problem.space import Space
from bnb_ray.settings import DEFAULT_EVALUATIONS, LARGEST_COUNT, Effort, Settings

# A solve makes at most this many evaluations, which keeps the work in flight small, ...
_MOST_PER_SOLVE = 50_000
# ... and holds at most this many numbers.
_MOST_NUMBERS = 4_000_000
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


def sized(effort: Effort, population: float, generations: float, stall: float) -> list[int]:
    """`effort` as population, generations and stall, with the given values where it has none."""
    return [
        effort.population or int(population),
        effort.generations or int(generations),
        effort.stall or int(stall),
    ]


def solve_size(space: Space, settings: Settings, budget: int, spent: int, left: int) -> int:
    """The usual evaluations of a solve: more as they are spent, and fewer again towards the end."""
    # Each step from a leaf to its neighbour takes several solves in turn, so a run needs about a
    # hundred. One with a small budget makes do with forty, which still fill many workers.
    smallest = min(max(min(budget // 40, 50), budget // 100, 12), 200)
    grown = min(spent, 4 * left) / (2.5 * settings.window)
    return int(min(max(smallest, grown), most_per_solve(space) / 2))
