"""The constants of Pareto local search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalSearchSettings:
    # With no reals to trace, this is the main way to finish a front.
    floor_with_reals: float = 0.05
    floor_without: float = 0.6
    # A leaf counts as explored after this many neighbours: a constant, and so many per variable.
    usual_effort: tuple[int, int] = (8, 4)
    # A draw that finds no new neighbour counts as this much effort, so used-up leaves fall behind.
    fruitless: int = 10
    # If fewer than this share of the draws find one, the neighbourhoods are used up. Looking again
    # is slow, so it waits until the evaluations have grown by as much.
    used_up: float = 0.1

    # Choosing the leaves to draw from.

    # A leaf's odds fall with these powers of its remoteness and its effort. Screening finds the few
    # good moves among many, so with it a leaf is not soon used up.
    powers: tuple[float, float] = (2.0, 8.0)
    screened_powers: tuple[float, float] = (3.0, 1.0)
    # A polished design's neighbours are the nearest to being polished themselves.
    polished_odds: float = 3.0
    # With reals, most draws are from about this many of the nearest leaves, or the many remote ones
    # would together outweigh them.
    leading: int = 100
    # A leaf may hold a long stretch of the front, and its neighbours differ along it. So one draw
    # in this many is from the archive, from at most the second number of its members.
    from_archive: tuple[int, int] = (3, 200)
    # A stride is the way from a source to the nearest of this many other leaves.
    stride_candidates: int = 6

    # Choosing the kind of move.

    # How much of the record of moves still counts after each solve.
    memory: float = 0.7
    # A move's odds follow this power of its success, but the rarest keeps this share of the best's.
    greed: float = 1.5
    rarest: float = 0.05

    # Screening.

    # This many candidates are drawn for each one evaluated, and this share of those is taken
    # blindly, so that a wrong guess is corrected.
    screened: int = 12
    blind: float = 0.25
    # A round holds at most this many numbers, or it would cost more than a cheap model; but at
    # least this many candidates.
    most_numbers: int = 150_000
    fewest_candidates: int = 200
    # The best candidates, this share of the number wanted, lead on to the next round.
    leaders: float = 0.25
    # The penalty on looking infeasible: slight if the reals can mend that, and else prohibitive.
    penalties: tuple[float, float] = (0.01, 1e6)
    # Entries in the table of an ordered variable, and of one whose values need not be alike.
    knots: tuple[int, int] = (16, 512)
    # Kaczmarz's method makes this many passes, and takes this share of each step, since effects are
    # only roughly additive.
    passes: int = 3
    relaxation: float = 0.6
    # The guess reaches one step further for each of these that its error, over the change, is
    # below. Both are measured at this quantile, because a few wild designs would stand for all.
    error_by_reach: tuple[float, ...] = (1.05, 0.5, 0.3, 0.15)
    quantile: float = 0.7


SETTINGS = LocalSearchSettings()
