"""What a problem states, for the modules that `Problem` itself builds on."""

from collections.abc import Callable
from typing import Any, Protocol

from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.variables import Binary, Choice, Integer, Real

Variable = Real | Integer | Binary | Choice | Catalogue

MOST_VARIABLES = 10_000
MOST_OBJECTIVES = 50
MOST_CONSTRAINTS = 10_000


class Statement(Protocol):
    """As much of a `Problem` as it takes to encode and evaluate designs."""

    model: Callable[[Any], Any]
    variables: dict[str, Variable]
    minimize: tuple[str, ...]
    maximize: tuple[str, ...]
    constraints: dict[str, tuple[float, float]]
    vectorized: bool
    equality_tolerance: float

    @property
    def objectives(self) -> tuple[str, ...]: ...
