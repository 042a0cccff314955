"""Writing values as words of the command line, which reads them with Hydra's grammar."""

import json
import re
from collections.abc import Mapping
from typing import Any

# Hydra reads such text as it is. It might read any other as a number, a boolean, a list or a sweep.
_PLAIN = re.compile(r"(?!(null|true|false|inf|nan)$)[A-Za-z_/][\w/.:-]*", re.ASCII | re.IGNORECASE)


def override(key: str, value: Any) -> str:
    """The word that sets the key to this value."""
    return f"{key}={_spelt(value)}"


def _spelt(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_spelt(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_spelt, value)) + "]"
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    if _PLAIN.fullmatch(text := str(value)):
        return text
    # Hydra needs backslashes doubled only before a character that is itself escaped, and before the
    # closing quote.
    text = re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", text)
    return '"' + re.sub(r'(\\*)("|\Z)', lambda m: 2 * m[1] + (m[2] and '\\"'), text) + '"'
