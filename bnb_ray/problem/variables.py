"""Real, integer, binary and choice variables. Each checks itself at construction."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bnb_ray.errors import InputError

# Designs are held as float64, which is exact for integers and their differences up to here.
LARGEST_INTEGER = 10**15
MOST_CHOICES = 1_000_000
# A range that falls short of a whole number of steps by this share of a step still ends on the
# grid.
STEP_ROUNDING = 1e-9

When = Mapping[str, Any] | None


@dataclass(frozen=True, repr=False, kw_only=True)
class _Declared:
    size: int | None = None
    when: When = field(default=None, hash=False)

    def __post_init__(self) -> None:
        size = self.size
        if size is not None:
            if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 1:
                raise InputError(f"{self}: size is the number of entries; give 1 or more")
            object.__setattr__(self, "size", int(size))
        object.__setattr__(self, "when", checked_when(type(self).__name__, self.when))

    def __repr__(self) -> str:
        fields = sorted(dataclasses.fields(self), key=lambda each: bool(each.kw_only))
        values = ((each, getattr(self, each.name)) for each in fields)
        shown = (f"{each.name}={value!r}" for each, value in values if value is not each.default)
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Real(_Declared):
    """Any number from `lower` to `upper`, both included. Equal bounds fix it.

    Args:
        log: Whether to search it on a logarithmic scale, which suits a range over several decades.
        step: If given, only `lower`, `lower + step` and so on are allowed, up to `upper`.
        size: If given, it is a vector of this many entries, with the columns `name[0]`, `name[1]`
            and so on.
        when: The values, or lists of values, that other variables must have for it to matter, like
            `{"kind": "finned"}`. Otherwise it is inactive: the model gets one fixed value, and
            tables show null.
    """

    lower: float
    upper: float
    log: bool = field(default=False, kw_only=True)
    step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_bounds("Real", self.lower, self.upper)
        object.__setattr__(self, "lower", float(self.lower))
        object.__setattr__(self, "upper", float(self.upper))
        if math.isinf(self.upper - self.lower):
            raise InputError(f"{self}: the range overflows; give bounds the design can reach")
        _check_spacing(self, float)
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class Integer(_Declared):
    """Any whole number from `lower` to `upper`, both included. Equal bounds fix it.

    `log`, `step`, `size` and `when` are as for `Real`.
    """

    lower: int
    upper: int
    log: bool = field(default=False, kw_only=True)
    step: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_bounds("Integer", self.lower, self.upper)
        if self.lower != int(self.lower) or self.upper != int(self.upper):
            raise InputError(f"Integer({self.lower}, {self.upper}): bounds must be whole numbers")
        object.__setattr__(self, "lower", int(self.lower))
        object.__setattr__(self, "upper", int(self.upper))
        if max(-self.lower, self.upper) > LARGEST_INTEGER:
            raise InputError(f"{self}: bounds are limited to ±{LARGEST_INTEGER:.0e}; use a Real")
        _check_spacing(self, int)
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class Binary(_Declared):
    """The integer 0 or 1. `size` and `when` are as for `Real`."""


@dataclass(frozen=True, init=False, repr=False)
class Choice(_Declared):
    """One of the `options`. The model and the front get them as they were given.

    Set `ordered` if neighbours in the list behave alike. `when` is as for `Real`.
    """

    options: tuple[Any, ...]
    ordered: bool = field(default=False, kw_only=True)

    def __init__(self, options: Iterable[Any], *, ordered: bool = False, when: When = None) -> None:
        if isinstance(options, str | bytes | Mapping) or not isinstance(options, Iterable):
            raise InputError(f"Choice({options!r}): give a list of options, like ['zinc', 'bare']")
        if isinstance(options, Set):
            if ordered:
                raise InputError("Choice: a set has no order; give the options as a list")
            # A set's order changes between processes, and the front would change with it.
            options = sorted(options, key=repr)
        listed = []
        for option in options:
            listed.append(option.item() if isinstance(option, np.generic) else option)
            if len(listed) > MOST_CHOICES:
                raise InputError(f"Choice: the limit is {MOST_CHOICES:,} options; use an Integer")
        if not listed:
            raise InputError("Choice([]) is empty: give at least one option")
        _refuse_repeats(listed)
        object.__setattr__(self, "options", tuple(listed))
        object.__setattr__(self, "ordered", _checked_flag("Choice", "ordered", ordered))
        object.__setattr__(self, "when", checked_when("Choice", when))


def checked_when(kind: str, when: Any) -> When:
    """Check the form of `when`, and copy it. `Problem` checks its names and values later."""
    if when is None:
        return None
    if not (isinstance(when, Mapping) and when and all(isinstance(name, str) for name in when)):
        raise InputError(
            f"{kind}: when={when!r:.60}: give values by variable name, like {{'kind': 'finned'}}"
        )
    return dict(when)


def _checked_flag(kind: str, key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{kind}: {key}={value!r}: give True or False")
    return bool(value)


def _check_spacing(variable: Real | Integer, number: type) -> None:
    log = _checked_flag(type(variable).__name__, "log", variable.log)
    object.__setattr__(variable, "log", log)
    if log and variable.lower <= 0:
        raise InputError(
            f"{variable}: a log range cannot reach zero; give a lower bound above 0, or drop log"
        )
    step: Any = variable.step
    if step is None:
        return
    is_number = isinstance(step, numbers.Real) and not isinstance(step, bool)
    if not (is_number and 0 < step < math.inf):
        raise InputError(f"{variable}: give a step above 0")
    if number is int and step != math.floor(step):
        raise InputError(f"{variable}: give a whole step, or use a Real")
    object.__setattr__(variable, "step", number(step))
    steps = (variable.upper - variable.lower) / number(step)
    if 0 < steps < 1 - STEP_ROUNDING:
        raise InputError(
            f"{variable}: the step is wider than the range; "
            "give a smaller one, or equal bounds to fix the variable"
        )
    if number is float and max(-variable.lower, variable.upper) / step > LARGEST_INTEGER / 1e3:
        raise InputError(f"{variable}: the step is too fine to tell from rounding; drop it")


def _refuse_repeats(options: list[Any]) -> None:
    seen = set()
    for option in options:
        if isinstance(option, float) and math.isnan(option):
            raise InputError("Choice: an option is NaN; use None for 'no value'")
        if isinstance(option, str | numbers.Number | None):
            key = (isinstance(option, bool), option)
            if key in seen:
                raise InputError(f"Choice: the option {option!r} is listed twice; remove one")
            seen.add(key)


def _check_bounds(kind: str, lower: Any, upper: Any) -> None:
    shown = f"{kind}({lower!r}, {upper!r})"
    if not all(isinstance(bound, numbers.Real) for bound in (lower, upper)):
        raise InputError(f"{shown}: bounds must be numbers")
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise InputError(f"{shown}: bounds must be finite, not infinite or NaN")
    if lower > upper:
        raise InputError(f"{shown}: the bounds are reversed; give the lower one first")
