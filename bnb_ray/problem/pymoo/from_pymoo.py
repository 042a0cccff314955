"""A pymoo problem, unchanged, as a `Problem`."""

import contextlib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray
from pymoo.core import problem as pymoo_problem
from pymoo.core import variable as pymoo_variable

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation.outputs import OutputError
from bnb_ray.problem.statement import MOST_VARIABLES, Variable
from bnb_ray.problem.variables import Binary, Choice, Integer, Real

# pymoo takes an equality as met within this.
EQUALITY_TOLERANCE = 1e-4
# The attribute that declares the width of each output.
COUNTS = {"F": "n_obj", "G": "n_ieq_constr", "H": "n_eq_constr"}
# The methods between `evaluate` and `_evaluate`. pymoo's own wrappers, such as penalties, replace
# one.
STEPS = ("evaluate", "do", "_evaluate_vectorized", "_evaluate_elementwise")


def problem_arguments(problem: Any, integers: Iterable[int | str] = ()) -> dict[str, Any]:
    """The arguments of a `Problem` that minimises `F` subject to `G <= 0` and `|H| <= 1e-4`.

    Variables are named x1, x2, ... or as in `vars`; outputs f1, ..., g1, ..., h1, ..., with an
    underscore added where a variable has that name. `integers` gives the integer columns of `X`:
    positions from 0, names, or one flag per column.
    """
    if not isinstance(problem, pymoo_problem.Problem):
        raise InputError(f"from_pymoo takes an instance of a pymoo Problem, not {problem!r:.60}")
    title = type(problem).__name__
    if not hasattr(problem, "n_obj"):
        raise InputError(f"{title} is not set up: call super().__init__(n_var=...) in __init__")
    listed = (
        list(integers) if np.iterable(integers) and not isinstance(integers, str) else [integers]
    )
    try:
        if getattr(problem, "vars", None) is None:
            variables = _from_bounds(problem, listed)
        elif listed:
            raise InputError(
                "integers marks columns of a problem that has xl and xu, but this one has vars, "
                "which already gives the types: drop integers"
            )
        else:
            variables = _from_vars(problem.vars)
    except InputError as error:
        raise InputError(f"pymoo problem {title}: {error}") from None
    model = PymooModel(problem, list(variables))
    return {
        "model": model,
        "variables": variables,
        "minimize": model.outputs["F"],
        "constraints": {
            **dict.fromkeys(model.outputs["G"], (None, 0.0)),
            **dict.fromkeys(model.outputs["H"], (0.0, 0.0)),
        },
        "vectorized": not problem.elementwise,
        "equality_tolerance": EQUALITY_TOLERANCE,
        "name": title,
    }


class PymooModel:
    """Calls a pymoo problem as pymoo would, but checks the shapes that pymoo silently reshapes."""

    def __init__(self, problem: Any, variables: list[str]) -> None:
        self.problem = problem
        self.variables = variables
        self.outputs = {
            key: [_unused(f"{key.lower()}{n + 1}", variables) for n in range(_width(problem, key))]
            for key in COUNTS
        }
        self._dtype = _declared_type(problem)
        self._direct = (
            problem.elementwise_func is pymoo_problem.ElementwiseEvaluationFunction
            and all(
                getattr(type(problem), step) is getattr(pymoo_problem.Problem, step)
                for step in STEPS
            )
        )

    def __getstate__(self) -> dict[str, Any]:
        """Also pickle the attributes that the problem excludes from that, where possible.

        pymoo pickles problems only to store them, but here the copy has to be evaluated.
        """
        excluded = {}
        for name in self.problem.exclude_from_serialization or ():
            # A pool or a runner cannot be pickled, and is not used here.
            with contextlib.suppress(Exception):
                cloudpickle.dumps(value := vars(self.problem)[name])
                excluded[name] = value
        return {**vars(self), "excluded": excluded}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(state["problem"]).update(state.pop("excluded"))
        vars(self).update(state)

    @property
    def func(self) -> Any:
        """The user's code. `model_hash` reads this and `args`, as of a `functools.partial`."""
        return self.problem._evaluate

    @property
    def args(self) -> tuple[Any, ...]:
        """The data that `func` works on. Integers are left out, because they may count calls."""
        values = [value for _, value in sorted(vars(self.problem).items())]
        functions = [f for value in values if isinstance(value, list) for f in value if callable(f)]
        return (*functions, *(v for v in values if isinstance(v, np.ndarray | float)))

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        tables = self._evaluate(self._designs(values))
        return {
            name: column
            for key, names in self.outputs.items()
            for name, column in zip(names, tables[key].T, strict=True)
        }

    def _designs(self, values: Mapping[str, Any]) -> NDArray[Any]:
        """pymoo's `X`: a row of numbers per design or, with `vars`, a dict."""
        columns = [values[name] for name in self.variables]
        declared = getattr(self.problem, "vars", None)
        if declared is None:
            X: NDArray[Any] = np.array(columns, dtype=self._dtype).reshape(len(columns), -1)
            return np.ascontiguousarray(X.T)
        flags = [isinstance(variable, pymoo_variable.Binary) for variable in declared.values()]
        rows: Iterable[Iterable[Any]] = [columns]
        if not self.problem.elementwise:
            rows = zip(*(column.tolist() for column in columns), strict=True)
        return np.array(
            [
                {k: bool(x) if flag else x for k, x, flag in zip(declared, row, flags, strict=True)}
                for row in rows
            ]
        )

    def _evaluate(self, X: NDArray[Any]) -> dict[str, Floats]:
        problem = self.problem
        # pymoo's algorithms pass themselves as this argument, and here there is no such algorithm.
        kwargs = {"algorithm": None}
        if not self._direct:
            asked = {"return_values_of": list(COUNTS), "return_as_dictionary": True}
            out = problem.evaluate(X, **asked, **kwargs)
            return {key: self._table(key, out.get(key), len(X)) for key in COUNTS}
        if len(X) > 1 and any(len(X) == len(names) for names in self.outputs.values()):
            # A square output would not show whether it is transposed, so the batch is split.
            first, rest = self._evaluate(X[:1]), self._evaluate(X[1:])
            return {key: np.concatenate([first[key], rest[key]]) for key in COUNTS}
        out = {} if problem.elementwise else dict.fromkeys(COUNTS)
        given = X[0] if problem.elementwise else X
        returned = problem._evaluate(given, out, **(kwargs if problem.requires_kwargs else {}))
        unfinished = _gave_up(out) if problem.elementwise else out.get("F") is None
        if unfinished and self._infeasible(out, len(X)):
            unset = ["F", *(key for key in COUNTS if out.get(key) is None)]
            out |= {key: np.full((len(X), len(self.outputs[key])), np.inf) for key in unset}
        elif unfinished and problem.elementwise and returned is None:
            raise ValueError(f"_evaluate left out['F'] as {out.get('F')!r:.60}")
        tables = {key: self._table(key, out.get(key), len(X)) for key in COUNTS}
        if problem.callback is not None:
            problem.callback(X, {**out, **tables})
        return tables

    def _infeasible(self, out: dict[str, Any], count: int) -> bool:
        """Whether every design breaks a constraint that is set, and so needs no objectives."""
        broken = np.zeros(count, dtype=bool)
        for key in ("G", "H"):
            if out.get(key) is not None:
                table = self._table(key, out[key], count)
                excess = table if key == "G" else np.abs(table) - EQUALITY_TOLERANCE
                broken |= ((excess > 0) & np.isfinite(excess)).any(axis=1)
        return bool(broken.all())

    def _table(self, key: str, value: Any, count: int) -> Floats:
        """`out[key]` as `(count, width)`."""
        width = len(self.outputs[key])
        declared = f"{COUNTS[key]}={width}"
        if value is None:
            if not width:
                return np.empty((count, 0))
            raise OutputError(
                f"the pymoo problem declares {declared}, but _evaluate does not set out[{key!r}]: "
                f"set it, or correct {COUNTS[key]}"
            )
        try:
            if isinstance(value, list | tuple) and value:
                value = (
                    np.column_stack([np.atleast_1d(part) for part in value])
                    if count > 1
                    else (np.concatenate([np.ravel(part) for part in value]))
                )
            table: Floats = np.asarray(value)
            if table.dtype.kind == "c":
                table = np.where(table.imag == 0, table.real, np.nan)
            table = table.astype(float)
        except (TypeError, ValueError):
            raise OutputError(
                f"the pymoo problem's out[{key!r}] is not a table of numbers: "
                f"give one number per design for each of {declared}"
            ) from None
        if table.size != count * width or (min(count, width) > 1 and len(table) != count):
            fix = f"give shape ({count}, {width}), or correct {declared}"
            if self.problem.elementwise:
                fix = f"give {width} number(s), or correct {declared}"
            elif table.shape == (width, count):
                fix = f"it is transposed; give shape ({count}, {width}), with np.column_stack"
            raise OutputError(
                f"the pymoo problem's out[{key!r}] has shape {table.shape} "
                f"for {count} design(s): {fix}"
            )
        if self.problem.replace_nan_values_by is not None:
            table[np.isnan(table)] = self.problem.replace_nan_values_by
        return table.reshape(count, width)


def _gave_up(out: dict[str, Any]) -> bool:
    """Whether an elementwise problem left this design early, with no value, NaN or infinity."""
    if "F" not in out:
        return set(out) <= set(COUNTS)
    values = out["F"] if isinstance(out["F"], list | tuple) else np.ravel(out["F"])
    return any(
        value is None or (isinstance(value, float) and not math.isfinite(value)) for value in values
    )


def _width(problem: Any, key: str) -> int:
    # pymoo 0.6.2's own class returns two objectives but declares one.
    if key == "F" and problem._evaluate.__qualname__ == "MultiObjectiveKnapsack._evaluate":
        from_library = problem._evaluate.__module__.startswith("pymoo.")
        return 2 if from_library else int(problem.n_obj)
    return int(getattr(problem, COUNTS[key]))


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _declared_type(problem: Any) -> type:
    """bool, int or float. `type_var` is the name that `vtype` had before pymoo 0.6."""
    vtype = problem.data.get("type_var") if problem.vtype is None else problem.vtype
    try:
        kind = np.dtype(vtype).kind
    except (TypeError, ValueError):
        return float
    return {"b": bool, "i": int, "u": int}.get(kind, float)


def _from_bounds(problem: Any, integers: list[Any]) -> dict[str, Variable]:
    vtype = _declared_type(problem)
    lower, upper = (0, 1) if vtype is bool and not problem.has_bounds() else problem.bounds()
    if lower is None or upper is None:
        raise InputError("it has no bounds: give xl and xu, or vars")
    count = problem.n_var if problem.n_var > 0 else np.size(lower)
    if count > MOST_VARIABLES:
        raise InputError(f"{count:,} variables: the limit is {MOST_VARIABLES:,}, so state fewer")
    try:
        bounds = [np.broadcast_to(np.asarray(end, dtype=float), count) for end in (lower, upper)]
    except (TypeError, ValueError):
        raise InputError(f"xl and xu must each be one number or n_var={count} numbers") from None
    names = [f"x{column + 1}" for column in range(count)]
    whole = _integer_names(integers, names) if integers else set()
    variables: dict[str, Variable] = {}
    for name, low, high in zip(names, bounds[0].tolist(), bounds[1].tolist(), strict=True):
        if vtype is bool and (low, high) == (0, 1):
            variables[name] = Binary()
        else:
            variables[name] = _bounded(name, low, high, whole=vtype is not float or name in whole)
    return variables


def _integer_names(integers: list[Any], names: list[str]) -> set[str]:
    if len(integers) == len(names) and all(isinstance(x, bool | np.bool_) for x in integers):
        return {name for name, flag in zip(names, integers, strict=True) if flag}
    chosen = set()
    for column in integers:
        is_position = isinstance(column, numbers.Integral) and not isinstance(column, bool)
        if is_position and 0 <= column < len(names):
            chosen.add(names[column])
        elif isinstance(column, str) and column in names:
            chosen.add(column)
        else:
            raise InputError(
                f"integers holds {column!r}: give columns from 0 to {len(names) - 1}, "
                f"or names from x1 to {names[-1]}"
            )
    return chosen


def _from_vars(declared: Mapping[Any, Any]) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for key, variable in declared.items():
        name = _unused(str(key), variables)
        if isinstance(variable, pymoo_variable.Binary):
            variables[name] = Binary()
        elif isinstance(variable, pymoo_variable.Real | pymoo_variable.Integer):
            whole = isinstance(variable, pymoo_variable.Integer)
            variables[name] = _bounded(name, variable.lb, variable.ub, whole=whole)
        elif not isinstance(variable, pymoo_variable.Choice):
            raise InputError(
                f"variable {name!r} is {type(variable).__name__}: "
                "make it pymoo's Real, Integer, Binary or Choice"
            )
        elif variable.options is None or not len(variable.options):
            raise InputError(f"variable {name!r} has no options: give Choice(options=[...])")
        else:
            # pymoo allows an option twice, to draw it more often.
            distinct = {
                (type(option), option if np.isscalar(option) else id(option)): option
                for option in list(variable.options)
            }
            variables[name] = Choice(distinct.values())
    return variables


def _bounded(name: str, lower: Any, upper: Any, *, whole: bool) -> Variable:
    try:
        real = Real(lower, upper)
        if not whole:
            return real
        # Bounds such as -0.499 are a pymoo idiom for rounding without bias.
        least, most = math.ceil(real.lower), math.floor(real.upper)
        if least > most:
            raise InputError(f"no whole number lies from {lower} to {upper}: widen the bounds")
        return Integer(least, most)
    except InputError as error:
        raise InputError(f"variable {name!r}: {error}") from None
