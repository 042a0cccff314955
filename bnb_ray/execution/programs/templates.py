"""Jinja2 templates: the files of a deck, and the words of a command."""

import functools
import math
import traceback
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np

from bnb_ray.errors import InputError
from bnb_ray.problem.evaluation.outputs import DesignError, OutputError

_FUNCTIONS = (
    "sqrt exp log log10 sin cos tan asin acos atan atan2 hypot floor ceil radians degrees pi"
)
_BUILT_IN = {name: getattr(math, name) for name in _FUNCTIONS.split()}
_BUILT_IN |= {"abs": abs, "min": min, "max": max}


class _Environment(jinja2.Environment):
    def getattr(self, obj: Any, attribute: str) -> Any:
        """Prefer a dict's key to its method, since a column may have a name such as `values`."""
        if isinstance(obj, dict) and attribute in obj:
            return obj[attribute]
        return super().getattr(obj, attribute)


def context_of(design: Mapping[str, Any], constants: Mapping[str, Any]) -> dict[str, Any]:
    """The names that templates can use. NumPy's numbers become Python's, which print in full."""
    values = _plain({**constants, **design})
    return {"design": values, **{name: v for name, v in values.items() if isinstance(name, str)}}


def check_syntax(name: str, text: str) -> None:
    try:
        _compiled(text)
    except jinja2.TemplateSyntaxError as error:
        fix = "put text that is not meant for Jinja2 between {% raw %} and {% endraw %}"
        raise InputError(
            f"{name}, line {error.lineno}: {error.message}: correct it, or {fix}"
        ) from None


def rendered(name: str, text: str, context: Mapping[str, Any]) -> str:
    """Fill in a template. An unknown name raises OutputError, and bad arithmetic DesignError."""
    if "{" not in text:
        return text
    try:
        return _compiled(text).render(context)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == "<template>"]
        where = f"{name}, line {lines[-1]}" if lines and "\n" in text else name
        if isinstance(error, jinja2.UndefinedError):
            names = ", ".join(map(str, context["design"]))
            raise OutputError(f"{where}: {error}. The design has {names:.300}") from None
        if isinstance(error, ArithmeticError | ValueError):
            raise DesignError(f"{where}: {type(error).__name__}: {error}") from None
        raise OutputError(f"{where}: {type(error).__name__}: {error}") from None


@functools.lru_cache(maxsize=256)
def _compiled(text: str) -> jinja2.Template:
    environment = _Environment(
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        newline_sequence="\r\n" if "\r\n" in text else "\n",
        finalize=_printable,
    )
    return environment.from_string(text, _BUILT_IN)


def _printable(value: Any) -> Any:
    """Refuse to print a function, as `{{ log }}` would if there is no such variable."""
    if callable(value) and not isinstance(value, jinja2.Undefined):
        raise jinja2.UndefinedError(f"{getattr(value, '__name__', value)!r} is a function")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
