"""Exact fronts of the built-in problems, by means that share nothing with the search."""

from collections.abc import Callable, Mapping

from bnb_ray.arrays import Floats
from bnb_ray.errors import unknown
from bnb_ray.problem.problem import Problem

from ... import problems
from . import cache, closed_form, enumerated, scalarised
from .sampling import Attainable, sample

__all__ = ["attainable", "is_discrete", "true_front"]

_Method = Callable[[Problem], Floats | None]

_DISCRETE: dict[str, _Method] = {
    "gear": enumerated.gear,
    "bearing": enumerated.bearing,
    "coupling": enumerated.coupling,
}
_METHODS: dict[str, _Method] = {
    **_DISCRETE,
    "brake": closed_form.brake,
    "truss": closed_form.truss,
    "mela": closed_form.mela,
    "tong": scalarised.tong,
    "t6": closed_form.t6,
    "t9": closed_form.t9,
    "h1": closed_form.h1,
    "ti20": closed_form.ti20,
    "t5": closed_form.t5,
}


def true_front(name: str, constants: Mapping[str, float] | None = None) -> Floats | None:
    """The true front of a built-in problem, as raw values sorted by the first objective.

    Its shape is `(points, objectives)`. A continuous front has about 100,000 points, evenly spaced
    along its length, or for t5 over its area. It has no rows if no design is feasible, and is None
    for `constants` that the method cannot handle exactly. Fronts are cached in `$BNB_RAY_CACHE`, or
    else in the user's cache folder.
    """
    problem = problems.get(name, **(constants or {}))
    front = cache.read(problem)
    if front is None:
        front = _METHODS[name](problem)
        if front is not None:
            cache.write(problem, front)
    return front


def is_discrete(name: str) -> bool:
    """Whether a built-in problem's front is a finite set of points."""
    if name not in _METHODS:
        raise unknown("problem", name, _METHODS)
    return name in _DISCRETE


def attainable(
    name: str, constants: Mapping[str, float] | None = None, count: int = 20_000
) -> Attainable:
    """The objectives of `count` designs of a built-in problem, and which are feasible.

    Designs are drawn evenly from the bounds. If fewer than half are feasible, half are replaced
    by random walks that seek the feasible set, so the mask's mean is not that set's volume. The
    same arguments give the same sample.
    """
    return sample(problems.get(name, **(constants or {})), count)
