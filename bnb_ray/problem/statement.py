"""The parts of a `Problem` that lower modules need, so that they do not have to import it."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypeVar

from bnb_ray.errors import InputError
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.variables import Binary, Choice, Integer, Real

Variable = Real | Integer | Binary | Choice | Catalogue

MOST_VARIABLES = 10_000
MOST_OBJECTIVES = 50
MOST_CONSTRAINTS = 10_000

# Columns that the result files put beside the user's own.
RESERVED_NAMES = ("_error", "_traceback", "_violation", "_evaluations")
# Further such columns. `_repeats` is there only for a noisy problem, and `_known` only with `known`
# rows. For compatibility a problem may use `_id` and `_folder` as names of its own, though not
# `_id` with an `Optimizer`.
REPEATS, KNOWN, ID, FOLDER = "_repeats", "_known", "_id", "_folder"


class Statement(Protocol):
    """As much of a `Problem` as it takes to encode and evaluate designs."""

    model: Any
    cheap: Callable[[Any], Any] | None
    derived: Callable[[Any], Any] | None
    coarse: Callable[[Any], Any] | None
    coarse_cost: float
    variables: dict[str, Variable]
    minimize: tuple[str, ...]
    maximize: tuple[str, ...]
    constraints: dict[str, tuple[float, float]]
    keep: tuple[str, ...]
    noisy: bool
    vectorized: bool
    equality_tolerance: float
    constants: dict[str, Any]
    _lengths: dict[str, int]

    @property
    def objectives(self) -> tuple[str, ...]: ...


Stated = TypeVar("Stated", bound=Statement)


def entry_names(name: str, size: int | None) -> list[str]:
    """The columns of a variable or an output: its name, or one for each entry of a vector."""
    return [name] if size is None else [f"{name}[{index}]" for index in range(size)]


def variable_columns(name: str, variable: Variable) -> list[str]:
    return entry_names(name, getattr(variable, "size", None))


def output_columns(problem: Statement, names: Iterable[str]) -> dict[str, str]:
    """The columns of these outputs, each mapped to the name of the output that it belongs to."""
    return {each: name for name in names for each in entry_names(name, problem._lengths.get(name))}


def may_be_arrays(problem: Statement) -> list[str]:
    """The named outputs that need not be single numbers."""
    named = (*problem.constraints, *problem.keep)
    return [name for name in named if name not in problem.objectives]


def with_lengths(problem: Stated, lengths: Mapping[str, int]) -> Stated:
    """A copy of the problem that knows these outputs to be arrays of these `lengths`.

    The user does not declare that, so it is learnt from the model or from its results.
    """
    allowed = may_be_arrays(problem)
    sized = copy.copy(problem)
    sized._lengths = {name: n for name, n in lengths.items() if name in allowed} | problem._lengths
    if (count := len(output_columns(sized, allowed))) > MOST_CONSTRAINTS + len(problem.keep):
        raise InputError(
            f"the array outputs have {count:,} entries, and the limit is {MOST_CONSTRAINTS:,}: "
            "return the worst entry of each, or of each part"
        )
    return sized
