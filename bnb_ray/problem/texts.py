"""Any value as text that is the same in every process."""

import re
from collections.abc import Sequence
from typing import Any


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
