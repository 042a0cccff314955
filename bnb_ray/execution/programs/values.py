"""Reading numbers as solvers print them."""

import math
import re
from typing import Any

# Fortran may write an exponent with D or Q, and writes one of three digits with no letter at all.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+))?|([-+]?\d*\.\d+)([-+]\d{3})", re.I | re.ASCII
)
_NOT_FINITE = re.compile(r"[-+]?(?:(inf(?:inity)?)|nan(?:\(\w*\))?|\*{2,})", re.I | re.ASCII)
# Text such as 1 234.5 or 1,234,567 could be one number or several, and so is read as neither.
_GROUPED = re.compile(r"[-+]?\d{1,2}(?:[\s,]\d{3})+(?:[.,]\d*)?(?:\s+\D.*)?|.*\d[\xa0\u202f]\d.*")
_SEPARATOR = re.compile(r"\s*[,;]\s+|\s+")
# This matches what would continue a number, as in "1.5 E+03", "2 x 10^3" or "3 / 4".
_CONTINUED = re.compile(r"[-+.,\d]|[edq][-+]?\d|[x*/^\xd7\xb7]+\d", re.I)


def number(text: str) -> float | None:
    """The number in the text, or None. Fortran's asterisks for an overflow become NaN."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    if match := _NOT_FINITE.fullmatch(text):
        return float(text) if match[1] else math.nan
    return None


def value(text: str) -> Any:
    """The number or the list of numbers in the text, or else the text itself.

    A unit or a remark may follow the numbers.
    """
    text = text.strip()
    bare = text.rstrip(",;")
    if bare[:1] + bare[-1:] in ("[]", "()", '""', "''"):
        bare = bare[1:-1].strip().replace(",", ", ") if bare[0] in "[(" else bare[1:-1]
    elif (
        bare.count(",") > 1
        and not re.search(r"\s", bare)
        and not re.match(r"[-+]?\d{1,3}(,\d{3})+\b", bare)
    ):
        bare = bare.replace(",", " , ")
    words, found = _SEPARATOR.split(bare), list[float]()
    while len(found) < len(words) and (each := number(words[len(found)])) is not None:
        found.append(each)
    rest = "".join(words[len(found) :])
    if not found or _CONTINUED.match(rest) or _GROUPED.fullmatch(bare):
        return text
    return found if len(found) > 1 else found[0]
