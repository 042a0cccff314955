"""Any value as text that is the same in every process."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

# Values that agree to this many digits differ only by rounding error.
_MOST_DIGITS = 13


def stable_repr(value: Any) -> str:
    """`repr`, without memory addresses."""
    return without_addresses(repr(value))


def without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def storable(text: str) -> str:
    """The text with an escape for whatever UTF-8 cannot hold, such as an undecodable byte."""
    return text.encode(errors="backslashreplace").decode()


def option_texts(options: Sequence[Any]) -> list[str]:
    """A distinct text for each option."""
    plain = [option if isinstance(option, str) else stable_repr(option) for option in options]
    if len(set(plain)) == len(plain):
        return plain
    quoted = [stable_repr(option) for option in options]
    if len(set(quoted)) == len(quoted):
        return quoted
    return [f"{text} #{number}" for number, text in enumerate(quoted, 1)]


def digits_for(values: Iterable[float], least: int) -> int:
    """The fewest significant digits, from `least` up, that tell the different values apart."""
    distinct = {float(f"{value:.{_MOST_DIGITS}g}") for value in values if math.isfinite(value)}
    if len(distinct) > 1:
        # At least two of the digits should vary over the values' range.
        size = max(map(abs, distinct)) / min(max(distinct) - min(distinct), 1e308)
        least = max(least, math.ceil(math.log10(size)) + 2)
    for digits in range(least, _MOST_DIGITS):
        if len({f"{value:.{digits}g}" for value in distinct}) == len(distinct):
            return digits
    return _MOST_DIGITS
