"""Numbers and users' names as text, for each place that shows them."""

import hashlib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeGuard

from bnb_ray.problem.texts import digits_for

MISSING = "-"
LONGEST_LABEL = 200
LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # These are put in braces, so that none is read as an option of a line break or joins a
    # ligature.
    **{character: f"{{{character}}}" for character in "[]*`'"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\N{FULLWIDTH EQUALS SIGN}")


def plain(text: object) -> str:
    """The text as one line, without the control characters that a terminal would obey."""
    return "".join(
        " " if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") else character
        for character in str(text)
    )


def lines(text: str) -> str:
    """`plain`, for each line of the text."""
    return "\n".join(map(plain, text.split("\n")))


def first_line(error: object) -> str:
    return plain(str(error).strip().split("\n")[0])


def shortened(text: str, most: int) -> str:
    """The text cut to `most` characters, keeping both ends. For names, use `label`."""
    if len(text) <= most:
        return text
    tail = (most - 1) // 2
    return f"{text[: most - 1 - tail]}\N{HORIZONTAL ELLIPSIS}{text[-tail:]}"


def label(name: str) -> str:
    """A name for a chart. A very long one is shortened, and gets a digest to stay distinct."""
    if len(name) <= LONGEST_LABEL:
        return plain(name)
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:4]
    return f"{plain(shortened(name, LONGEST_LABEL - 6))} #{digest}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float, digits: int = 3) -> str:
    """The value to `digits` significant digits, as in 0.0123 or 4.5e-5, but 12,345 in full."""
    if math.isnan(value):
        return MISSING
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    text = f"{value + 0.0:{',' if abs(value) >= 10_000 else ''}.{digits}g}"
    if 0 < abs(value) < 1e-3:
        text = re.sub(r"\.?0*e", "e", f"{value:.{digits - 1}e}")
    return re.sub(r"e\+?(-?)0*(\d)", r"e\1\2", text)


def cell(value: object, digits: int = 7) -> str:
    """A design's value as text. A real number is rounded to `digits` significant digits."""
    if _is_real(value):
        return number(float(value), digits)
    # pandas marks an empty cell among whole numbers with a value of its own.
    return MISSING if value is None or type(value).__name__ == "NAType" else plain(value)


def cells(values: Iterable[object], least: int = 5) -> list[str]:
    """A column's values, with enough digits to tell them apart."""
    values = list(values)
    digits = digits_for([float(value) for value in values if _is_real(value)], least)
    return [cell(value, digits) for value in values]


def _is_real(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)


def latex(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(character, character) for character in plain(text))


def spreadsheet_text(text: str) -> str:
    """The text with an apostrophe before a formula's first sign, so no spreadsheet runs it.

    This is also done after a semicolon, where a spreadsheet with a decimal comma starts a new cell.
    """
    starts = re.escape("".join(FORMULA_STARTS))
    return re.sub(rf'(^|;)(?=[\s"]*[{starts}])', r"\1'", plain(text))


def file_stem(text: str) -> str:
    """A name that is safe on every file system."""
    return re.sub(r"[^a-z0-9_]+", "-", text.lower()).strip("-")[:60].strip("-") or "problem"
