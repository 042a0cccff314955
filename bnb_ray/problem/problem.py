"""The user's statement of a design problem."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.encoding.conditions import conditions_of
from bnb_ray.problem.statement import (
    MOST_CONSTRAINTS,
    MOST_OBJECTIVES,
    MOST_VARIABLES,
    REPEATS,
    RESERVED_NAMES,
    Variable,
    variable_columns,
)


class Problem:
    """A design problem: a model, its variables, the objectives, and the limits on its outputs.

    The search looks for the feasible designs that no other feasible design dominates.

    Args:
        model: A function from a mapping of variable names and values to a mapping of output names
            and numbers. A catalogue's value is a mapping from its column names to values. Outputs
            that the problem does not name go only to the log. Give None if the designs are
            evaluated elsewhere and told to an `Optimizer`.
        variables: A `Real`, `Integer`, `Binary`, `Choice` or `Catalogue` for each name.
        minimize: The outputs to make small.
        maximize: The outputs to make large.
        constraints: The limits `(lower, upper)` for each output name. None means no limit, and
            equal limits make an equality. An objective may be constrained too. If the output is an
            array, the limits apply to each entry.
        keep: Further outputs to show in the tables. They are numbers, or arrays of numbers.
        cheap: A function that is called like the model, and returns the outputs that cost nothing.
            Its calls are not counted, and a design that breaks a constraint there never reaches the
            model.
        derived: A function that is called like the model, with the model's outputs beside the
            variables. It returns further outputs, such as the greatest stress of several load
            cases. The surrogate then learns the model's own outputs, which are smoother. It must be
            quick, and need no files.
        coarse: A cheaper version of the model, such as one with a coarse mesh. It is called like
            the model, and may return only some of the outputs. The search decides which of the two
            to call. Its results guide the surrogate, and never reach the front.
        coarse_cost: The share of an evaluation that a call of `coarse` counts as.
        noisy: Whether the same design gives other values each time. If so, designs near the front
            are repeated, and the front shows their means.
        vectorized: Whether the model takes arrays with one entry for each design, and returns such
            arrays. Otherwise it is called for one design at a time, with scalars.
        equality_tolerance: An equality holds within this tolerance, which is relative to its target
            if that exceeds 1 in size. An inequality must hold exactly, or to 1e-12 of its limit if
            no variable is real.
        name: The name that results and reports show. The default is the model's name.
        units: The unit of each variable or output by name, for display.
        constants: The values that the model was built with. Runs that differ in them are never
            pooled.
        Example:
        >>> from bnb_ray import Integer, Real
        >>> problem = Problem(
        ...     lambda v: {"cost": v["count"] * v["size"], "sag": 1 / v["count"] / v["size"] ** 2},
        ...     variables={"count": Integer(1, 6), "size": Real(1, 4)},
        ...     minimize=["cost", "sag"],
        ...     constraints={"sag": (None, 0.5)},
        ... )
    """

    def __init__(
        self,
        model: Callable[[Any], Any] | None,
        variables: Mapping[str, Variable],
        *,
        minimize: Sequence[str] = (),
        maximize: Sequence[str] = (),
        constraints: Mapping[str, tuple[float | None, float | None]] | None = None,
        keep: Sequence[str] = (),
        cheap: Callable[[Any], Any] | None = None,
        derived: Callable[[Any], Any] | None = None,
        coarse: Callable[[Any], Any] | None = None,
        coarse_cost: float = 0.1,
        noisy: bool = False,
        vectorized: bool = False,
        equality_tolerance: float = 1e-6,
        name: str | None = None,
        units: Mapping[str, str] | None = None,
        constants: Mapping[str, Any] | None = None,
    ) -> None:
        functions = {"model": model, "cheap": cheap, "derived": derived, "coarse": coarse}
        for key, function in functions.items():
            if function is not None and not callable(function):
                raise InputError(f"{key} must be a function of the variables, not {function!r}")
        if not (
            isinstance(equality_tolerance, numbers.Real) and 0 <= equality_tolerance < math.inf
        ):
            raise InputError(f"equality_tolerance={equality_tolerance!r}: give a number, 0 or more")
        if not (isinstance(coarse_cost, numbers.Real) and 0 < coarse_cost < 1):
            raise InputError(
                f"coarse_cost={coarse_cost!r:.60}: give the time of a coarse call as a share of "
                "the model's, above 0 and below 1"
            )
        self.model: Any = model
        self.coarse: Callable[[Any], Any] | None = coarse
        self.coarse_cost: float = float(coarse_cost)
        self.cheap: Callable[[Any], Any] | None = cheap
        self.derived: Callable[[Any], Any] | None = derived
        self.variables: dict[str, Variable] = _checked_variables(variables)
        self.minimize: tuple[str, ...] = _checked_names("minimize", minimize)
        self.maximize: tuple[str, ...] = _checked_names("maximize", maximize)
        self.constraints: dict[str, tuple[float, float]] = _checked_constraints(
            {} if constraints is None else constraints
        )
        shown = {*self.objectives, *self.constraints}
        self.keep: tuple[str, ...] = tuple(
            name for name in dict.fromkeys(_checked_names("keep", keep)) if name not in shown
        )
        self.noisy: bool = bool(noisy)
        self.vectorized: bool = bool(vectorized)
        self.equality_tolerance: float = float(equality_tolerance)
        unnamed = "problem" if model is None else type(model).__name__
        self.name: str = name or getattr(model, "__name__", unnamed).strip("<>")
        self.units: dict[str, str] = dict(units or {})
        self.constants: dict[str, Any] = dict(constants or {})
        self._lengths: dict[str, int] = {}
        self._check_columns()
        conditions_of(self.variables)

    @property
    def objectives(self) -> tuple[str, ...]:
        """The objectives' names: those minimised, then those maximised."""
        return self.minimize + self.maximize

    @staticmethod
    def from_pymoo(problem: Any, *, integers: Iterable[int] = ()) -> "Problem":
        """Wrap a pymoo problem. `integers` names the integer columns of its `X`, from 0."""
        from bnb_ray.problem.pymoo.from_pymoo import problem_arguments

        return Problem(**problem_arguments(problem, integers))

    def to_pymoo(self) -> Any:
        """This problem for pymoo: all objectives minimised, discrete columns rounded."""
        from bnb_ray.problem.pymoo.to_pymoo import to_pymoo

        return to_pymoo(self)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name}: variables {', '.join(self.variables)}; "
            f"objectives {', '.join(self.objectives)}; {len(self.constraints)} constraints>"
        )

    def _check_columns(self) -> None:
        if not self.objectives:
            raise InputError("no objective: name an output in minimize=[...] or maximize=[...]")
        _check_limit("objectives", len(self.objectives), MOST_OBJECTIVES)
        columns = [(name, "a variable") for name in self.variables]
        for name, variable in self.variables.items():
            if isinstance(variable, Catalogue):
                columns += [(f"{name}.{c}", "a catalogue's column") for c in variable.columns]
            elif variable.size is not None:
                columns += [(each, "a vector's entry") for each in variable_columns(name, variable)]
        columns += [(name, "a minimised objective") for name in self.minimize]
        columns += [(name, "a maximised objective") for name in self.maximize]
        columns += [(n, "a constraint") for n in self.constraints if n not in self.objectives]
        columns += [(name, "a kept output") for name in self.keep]
        reserved = [*RESERVED_NAMES, *[REPEATS] * self.noisy]
        roles = dict.fromkeys(reserved, "a column of the result files")
        for name, role in columns:
            if name in roles:
                raise InputError(f"the name {name!r} is both {roles[name]} and {role}: rename one")
            roles[name] = role
        for name in self.units:
            if name not in roles:
                raise InputError(
                    f"units: {name!r} is no variable, objective or constraint: correct the name, "
                    "or remove its unit"
                )


def _checked_variables(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    if not isinstance(variables, Mapping) or not variables:
        raise InputError("variables: give at least one by name, like {'length': Real(0, 1)}")
    _checked_names("variables", list(variables))
    for name, variable in variables.items():
        if not isinstance(variable, Variable):
            raise InputError(
                f"variable {name!r} is {variable!r}: make it bnb_ray's Real(lower, upper), "
                "Integer(lower, upper), Binary(), Choice(options) or Catalogue(table)"
            )
    entries = sum(getattr(variable, "size", None) or 1 for variable in variables.values())
    _check_limit("variables", entries, MOST_VARIABLES)
    return dict(variables)


def _checked_names(key: str, names: Sequence[str]) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)
    for name in listed:
        if not isinstance(name, str) or not name:
            raise InputError(f"{key}: names must be non-empty text, not {name!r}")
    return listed


def _checked_constraints(constraints: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    if not isinstance(constraints, Mapping):
        raise InputError("constraints: give bounds by output name, like {'stress': (None, 640)}")
    _check_limit("constraints", len(constraints), MOST_CONSTRAINTS)
    _checked_names("constraints", list(constraints))
    return {name: _checked_ends(name, ends) for name, ends in constraints.items()}


def _checked_ends(name: str, ends: Any) -> tuple[float, float]:
    shown = f"constraint {name!r} is {ends!r}"
    is_pair = isinstance(ends, tuple | list) and len(ends) == 2
    if not is_pair or not all(isinstance(end, numbers.Real | None) for end in ends):
        raise InputError(f"{shown}: give (lower, upper), with None for no bound")
    lower = -math.inf if ends[0] is None else float(ends[0])
    upper = math.inf if ends[1] is None else float(ends[1])
    if math.isnan(lower) or math.isnan(upper):
        raise InputError(f"{shown}: a bound is NaN; use None for no bound")
    if lower > upper:
        raise InputError(f"{shown}: the bounds are reversed; give the lower one first")
    if math.isinf(lower) and math.isinf(upper):
        raise InputError(f"{shown}: give at least one finite bound")
    return lower, upper


def _check_limit(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"{count:,} {what}: the limit is {most:,}, so state fewer")
