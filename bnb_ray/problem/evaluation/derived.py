"""Calling a problem's `derived`, which computes further outputs from the model's."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bnb_ray.problem.evaluation.outputs import MISSING, DesignError, OutputError, Results
from bnb_ray.problem.statement import Statement

# A design's error begins with this if the model worked on it and `derived` did not.
DERIVED_FAILED = "derived failed"


class LackingError(KeyError):
    """`derived` asked for a name that has no value. That name is the first argument."""


class Argument(Mapping[str, Any]):
    """The mapping that `derived` is given: the variables, and the outputs of `cheap` and the model.

    An output that the model returned as a list becomes an array, as it is when it is predicted.
    """

    def __init__(self, variables: dict[str, Any], *outputs: Any) -> None:
        self._variables, self._outputs = variables, outputs

    def __getitem__(self, name: str) -> Any:
        if name in self._variables:
            return self._variables[name]
        for outputs in self._outputs:
            if name in outputs and (value := outputs[name]) is not None:
                return np.array(value) if isinstance(value, list | tuple) else value
        raise LackingError(name)

    def __iter__(self) -> Iterator[str]:
        layers = (self._variables, *self._outputs)
        return iter(dict.fromkeys(name for each in layers for name in each.keys()))  # noqa: SIM118

    def __len__(self) -> int:
        return sum(1 for _ in self)


def derived_from(problem: Statement, values: dict[str, Any], returned: Any) -> dict[str, Any]:
    """Apply `derived` to what the model `returned` for the variables' `values`."""
    try:
        more = call_derived(problem, values, returned)
    except LackingError as error:
        if isinstance(returned, Results) and error.args[0] in returned.missed:
            raise returned.why_lacking(error.args[0]) from None
        if error.args[0] in returned:
            raise DesignError(f"the model's output {error.args[0]!r} is None") from None
        raise OutputError(
            f"the model's output {error.args[0]!r}, which derived asks for, {MISSING} "
            f"{', '.join(map(repr, returned.keys())) or 'nothing'}): return it, or correct the name"
        ) from None
    except OutputError:
        raise
    except Exception as error:
        frames = error.__traceback__
        while frames is not None and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
        raise DesignError.of(f"{DERIVED_FAILED}: ", error, frames) from None
    for name in (each for each in more if each in returned or each in values):
        owner = "is a variable" if name in values else "the model returns too"
        raise OutputError(f"derived returns {name!r}, which {owner}: give it a name of its own")
    return more


def call_derived(problem: Statement, values: dict[str, Any], outputs: Any) -> dict[str, Any]:
    assert problem.derived is not None
    free = {} if problem.cheap is None else problem.cheap(dict(values))
    more = problem.derived(Argument(values, free, outputs))
    if not hasattr(more, "keys"):
        raise OutputError(
            f"derived returned {type(more).__name__}: return its outputs by name, "
            "like {'worst': ...}"
        )
    return dict(more)
