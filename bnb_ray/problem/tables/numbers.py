"""Numbers as people write them."""

import numbers
import re

import numpy as np

from bnb_ray.arrays import Floats

# A cell as read. An empty one is "".
Cell = str | int | float | bool

_CURRENCY = re.compile(r"[$€£¥]\s*")
# Spaces and apostrophes always group thousands; a point or a comma only where it is not decimal.
_SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]+)?")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in ((".", ","), (",", r"\."))
}
# The typographic minus, and the full-width forms that East Asian keyboards type.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = re.compile(r"[+-]?[0-9]+")
_DECIMALS = {
    mark: re.compile(rf"(?:-?[0-9]{{1,18}}(?:[{mark}][0-9]+)?(?:[eE][+-]?[0-9]{{1,2}})?\n)++")
    for mark in ".,"
}
# Longer runs of digits are serial numbers: neither int64 nor float64 would keep them.
_MOST_DIGITS = 18


def marks(cell: Cell) -> str:
    """The decimal marks, of "." and ",", under which `cell` is a number. "" if it is none."""
    if not isinstance(cell, str):
        return ".," if isinstance(cell, numbers.Real) and not isinstance(cell, bool) else ""
    text = _bare(cell)
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def is_ambiguous(cell: Cell) -> bool:
    """Whether `cell`, like 1.250, is a different number under each decimal mark."""
    return isinstance(cell, str) and ("." in cell or "," in cell) and marks(cell) == ".,"


def is_code(cell: Cell) -> bool:
    """Whether `cell` is digits that no number would preserve, like 0603."""
    if not (isinstance(cell, str) and cell.isdecimal()):
        return False
    return (len(cell) > 1 and cell[0] == "0") or len(cell) > _MOST_DIGITS


def is_whole(cell: Cell) -> bool:
    """Whether `cell` is an integer written plainly, as 12 or 12.0."""
    return _PLAIN.fullmatch(str(cell).removesuffix(".0")) is not None


def number(cell: Cell, mark: str) -> int | float:
    """The value of a cell that is a number under the decimal `mark`. 5% is 0.05."""
    if not isinstance(cell, str):
        return cell
    text = _bare(cell).replace("," if mark == "." else ".", "").replace(",", ".")
    if cell.endswith("%"):
        return float(text) / 100 if "e" in text.lower() else float(f"{text}e-2")
    return int(text) if len(text) <= _MOST_DIGITS and _PLAIN.fullmatch(text) else float(text)


def plain_decimals(cells: list[Cell], mark: str) -> Floats | None:
    """Convert a whole column at once, or return None if that is not safe.

    It is safe if all cells are bare numbers and one shows that `mark` is the decimal mark. That
    holds for most columns of a large file, and is many times faster than `number` for each cell.
    """
    text = "".join([f"{cell}\n" for cell in cells])
    if not _DECIMALS[mark].fullmatch(text):
        return None
    if not any(isinstance(cell, str) and marks(cell) == mark for cell in cells):
        return None
    return np.array(text.replace(",", ".").split(), dtype=float)


def _bare(cell: str) -> str:
    """`cell` without currency, percent sign and grouping spaces, in ASCII."""
    if cell.isascii() and cell[-1:].isdigit() and not any(sign in cell for sign in " '$"):
        return cell
    text = _CURRENCY.sub("", cell.translate(_TO_ASCII), count=1).removesuffix("%").strip()
    return re.sub(r"[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text
