"""Real, integer, binary and choice variables. Each checks itself at construction."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb_ray.errors import InputError

# Designs are held as float64, which is exact for integers and their differences up to here.
LARGEST_INTEGER = 10**15
MOST_CHOICES = 1_000_000


@dataclass(frozen=True)
class Real:
    """Any number from `lower` to `upper`, both included. Equal bounds fix it."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        _check_bounds("Real", self.lower, self.upper)
        object.__setattr__(self, "lower", float(self.lower))
        object.__setattr__(self, "upper", float(self.upper))
        if math.isinf(self.upper - self.lower):
            raise InputError(f"{self}: the range overflows; give bounds the design can reach")


@dataclass(frozen=True)
class Integer:
    """Any whole number from `lower` to `upper`, both included. Equal bounds fix it."""

    lower: int
    upper: int

    def __post_init__(self) -> None:
        _check_bounds("Integer", self.lower, self.upper)
        if self.lower != int(self.lower) or self.upper != int(self.upper):
            raise InputError(f"Integer({self.lower}, {self.upper}): bounds must be whole numbers")
        object.__setattr__(self, "lower", int(self.lower))
        object.__setattr__(self, "upper", int(self.upper))
        if max(-self.lower, self.upper) > LARGEST_INTEGER:
            raise InputError(f"{self}: bounds are limited to ±{LARGEST_INTEGER:.0e}; use a Real")


@dataclass(frozen=True)
class Binary:
    """The integer 0 or 1."""


@dataclass(frozen=True, init=False)
class Choice:
    """One of `options`, which have no order. The model and the front get them as given."""

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | bytes | Mapping) or not isinstance(options, Iterable):
            raise InputError(f"Choice({options!r}): give a list of options, like ['zinc', 'bare']")
        if isinstance(options, Set):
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
