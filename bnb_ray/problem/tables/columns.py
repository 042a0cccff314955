"""Deciding whether a table's columns hold numbers, flags or text, and which is the label."""

import math
import re
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.errors import InputError, unknown
from bnb_ray.problem.tables.layout import LABEL, OptionError, Table, as_text, check_size, unused
from bnb_ray.problem.tables.numbers import (
    Cell,
    is_ambiguous,
    is_code,
    is_whole,
    marks,
    number,
    plain_decimals,
)

Column = NDArray[Any]

# Headings that say a column names the parts. Not "ID", which is also an inner diameter.
_DESIGNATION = re.compile(
    r"(\w+[ _.-])?(d[eé]signation|name|label|bezeichnung|code|sku)|part|model|type|item|article"
    r"|(part|model|type|item|article|order|catalog(ue)?|product)[ _.-]?(id|n[or]\.?|number|#)",
    re.IGNORECASE,
)
_ROW_NUMBER = re.compile(r"index|idx|id|i|row|line|pos\.?|no\.?|nr\.?|#", re.IGNORECASE)
# Ways to say "no value". They show neither that a column is text nor that it is numbers.
_GAP = re.compile(
    r"|[-?*.\u2013\u2014]+|n/?a|n\.[ad]\.?|<na>|nan|null|none|nil|tb[acd]|unknown|missing"
    r"|[+-]?inf(inity)?|#[\w/]+[!?]|#n/a|#nv",
    re.IGNORECASE,
)
# A number that came with a unit or a remark: "12 mm", "<5", "ca. 3".
_QUANTITY = re.compile(r"(?:[<>~≈≤≥]=?|ca\.|approx\.?)?\s*[+-]?[0-9][0-9.,]*(?: \D+|[a-zµ°*]+)?")
_WITH_UNIT = re.compile(r"[+-]?[0-9][0-9.,]*(?: [^\s0-9]{1,6}[23]?|mm|cm|kg|kN|MPa)")
# A text like 1E5, which a program reads as a number but a catalogue may mean as a designation.
_LIKE_1E5 = re.compile(r"[0-9]+E[0-9]+")
# A date or a time. It says when a row was entered, and so is a poor label for a part.
_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    r"((19|20)\d\d[-/.][01]?\d([-/.][0-3]?\d)?|[0-3]?\d[-/.][0-3]?\d[-/.](19|20)?\d\d"
    rf"|([0-3]?\d\.?[ -])?{_MONTH}[ -]([0-3]?\d,? )?(19|20)?\d\d)([ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
# True and false, as spreadsheets in English, German and French save them.
_FLAGS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}


def typed_columns(
    table: Table, *, label: str | None, text: Collection[str], decimal: str | None
) -> tuple[str, dict[str, Column]]:
    """The label's name, and every column as int64, float64, bool or str.

    Where no one column tells the rows apart, the label is a new column that joins several.
    """
    for name in (*text, *([] if label is None else [label])):
        if name not in table.columns:
            raise InputError(f"{table.name}: {unknown('column', name, table.columns)}")
    reader = Reader(table, label, decimal, text)
    columns = {name: reader.column(name) for name in table.columns}
    if label is None:
        return _labelled(table, columns)
    _check_label(table, label, columns[label])
    return label, columns


class Reader:
    """Decides the type of each column of a table. With `gaps`, numbers may have empty cells."""

    def __init__(
        self,
        table: Table,
        label: str | None = None,
        decimal: str | None = None,
        text: Collection[str] = (),
        gaps: bool = False,
    ) -> None:
        self.table, self._gaps = table, gaps
        self.decimal = decimal
        self._kept_as_text = text
        # The columns that the user gave as the label or the index. If there is no label, the first
        # column is the likeliest one.
        self._named = (label, table.key)
        self._first = next(iter(table.columns)) if label is None else None

    def text(self, name: str) -> Column:
        source = self.table.columns[name]
        cells = source.tolist() if isinstance(source, np.ndarray) else source
        texts = [as_text(cell) for cell in cells]
        # numpy gives every cell the room of the longest, at four bytes a character.
        check_size(f"{self.table.name}: column {name!r}", size=len(texts) * max(map(len, texts)))
        return np.array(texts, dtype=str)

    def values(self, name: str) -> list[Any]:
        """Each cell by itself, as a number, a flag, None if it means "no value", or else text."""
        cells = self.table.columns[name]
        if isinstance(cells, np.ndarray):
            return list(cells.tolist())
        found = {cell: marks(cell) for cell in cells}
        mark = self._mark(name, cells, found)
        values = {
            cell: number(cell, mark)
            if mark in fits
            else (None if _GAP.fullmatch(str(cell)) else _FLAGS.get(str(cell).lower(), cell))
            for cell, fits in found.items()
        }
        return [values[cell] for cell in cells]

    def column(self, name: str) -> Column:
        """The column as flags, text or numbers. A column of mostly numbers must be all numbers."""
        cells = self.table.columns[name]
        if name in self._kept_as_text:
            return self.text(name)
        if isinstance(cells, np.ndarray):
            return cells
        may_be_label = name in (*self._named, self._first) or _DESIGNATION.fullmatch(name)
        if self.table.delimiter and not may_be_label:
            for mark in self.decimal or ".,":
                if (plain := plain_decimals(cells, mark)) is not None:
                    return plain
        found = {cell: marks(cell) for cell in cells}
        words = [cell for cell in found if not found[cell] and not _GAP.fullmatch(str(cell))]
        numeric = [cell for cell in cells if found[cell]]
        if not numeric:
            if words and all(str(word).lower() in _FLAGS for word in words):
                self._refuse(name, cells, set(found) - set(words), "true or false")
                return np.array([_FLAGS[str(cell).lower()] for cell in cells])
            with_units = all(_WITH_UNIT.fullmatch(str(cell)) for cell in found)
            if with_units and self.table.rows and not may_be_label:
                self._refuse(name, cells, set(found), "a number without a unit")
            return self.text(name)
        if _text_weight(words) > len(numeric) or self._are_designations(name, cells, numeric):
            return self.text(name)
        strays = {cell for cell in found if not found[cell] or cell in (math.inf, -math.inf)}
        self._refuse(name, cells, strays, "a number")
        return self._numbers(name, cells, found)

    def _are_designations(self, name: str, cells: list[Cell], numeric: list[Cell]) -> bool:
        """Whether the `numeric` ones among `cells` only look like numbers."""
        mixed = len(numeric) < len(cells)
        if self.table.rows is None and not mixed and all(isinstance(c, str) for c in cells):
            return True
        if any(map(is_code, numeric)) and not any(re.search("[.,]", str(n)) for n in numeric):
            return True
        if _DESIGNATION.fullmatch(name) and not all(map(is_whole, cells)):
            return True
        lookalikes = sum(_LIKE_1E5.fullmatch(str(cell)) is not None for cell in numeric)
        if name in self._named:
            return mixed or lookalikes > 0
        if name != self._first or lookalikes < len(numeric):
            return False
        if mixed:
            return True
        raise self.table.error(
            0,
            f"{cells[0]!r} in column {name!r} could be a designation or a number; pass "
            f"label={name!r} if it is a designation, or name another column as the label",
        )

    def _refuse(self, name: str, cells: list[Cell], strays: set[Cell], wanted: str) -> None:
        for position, cell in enumerate(cells if strays else ()):
            if cell in strays:
                cause = "is empty" if cell == "" else f"holds {cell!r:.40}, which is not {wanted}"
                error = self.table.error(position, f"column {name!r} {cause}; enter {wanted}")
                raise OptionError(
                    str(error),
                    f", delete the row, or pass text=[{name!r}] if the column is text",
                    ", or delete the row",
                )

    def _numbers(self, name: str, cells: list[Cell], found: dict[Cell, str]) -> Column:
        mark = self.decimal or self._mark(name, cells, found)
        misfits = {cell for cell, fits in found.items() if mark not in fits}
        self._refuse(name, cells, misfits, f"a number with the decimal mark {mark!r}")
        values = {cell: number(cell, mark) for cell in found}
        # 4 and 4.0 are one key, so the cells themselves say whether any was a float.
        whole = all(type(value) is int and abs(value) < 2**63 for value in values.values())
        whole = whole and not any(type(cell) is float for cell in cells)
        column = np.array([values[cell] for cell in cells], dtype=np.int64 if whole else float)
        self._refuse(name, cells, {cells[n] for n in np.flatnonzero(np.isinf(column))}, "finite")
        return column

    def _mark(self, name: str, cells: list[Cell], found: dict[Cell, str]) -> str:
        """The column's decimal mark, judged by its cells, other columns, or the delimiter."""
        shown = Counter(fits for fits in found.values() if len(fits) == 1)
        if shown:
            return shown.most_common(1)[0][0]
        doubtful = next(filter(is_ambiguous, found), None)
        if doubtful is None:
            return "."
        if len(self._marks_in_file) == 1:
            return next(iter(self._marks_in_file))
        # Semicolons are what spreadsheets write where the comma is decimal.
        usual = "," if self.table.delimiter == ";" else "."
        if all(usual in str(cell) for cell in filter(is_ambiguous, found)):
            return usual
        either = f"{number(doubtful, '.')} or {number(doubtful, ',')}"
        cause = f"{doubtful!r} in column {name!r} could be {either}; "
        raise OptionError(
            str(self.table.error(cells.index(doubtful), cause)),
            "pass decimal='.' for the one or decimal=',' for the other",
            "write numbers without grouping, and this one with another count of decimals",
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        shown = set()
        for cells in self.table.columns.values():
            found = {marks(cell) for cell in set(cells) if not (self._gaps and cell == "")}
            if "" not in found:
                shown |= found - {".,"}
        return shown


def _text_weight(words: list[Cell]) -> float:
    """How strongly these distinct words show that their column is text, counted against numbers.

    A designation like A2-70 counts as one, a word like "ask" as a half, and "12 mm" not at all.
    """
    texts = [str(word) for word in words if not _QUANTITY.fullmatch(str(word))]
    return sum(1 if re.search("[0-9]", text) else 0.5 for text in texts)


def _labelled(table: Table, columns: dict[str, Column]) -> tuple[str, dict[str, Column]]:
    """The default label: an index, a column headed as designations, text, or the first column."""
    names = [name for name, cells in columns.items() if not _is_row_number(name, cells)]
    names = names or list(columns)
    headed = [name for name in names if _DESIGNATION.fullmatch(name)]
    texts = [name for name in names if columns[name].dtype.kind == "U"]
    preferred = [name for name in names if name == table.key]
    dates = [name for name in texts if all(map(_DATE.fullmatch, columns[name].tolist()))]
    texts = [name for name in texts if name not in dates]
    preferred += [name for name in headed if name in texts] + headed + texts + dates
    if names[0] in texts and names[0] != table.key:
        preferred.insert(table.key in names, names[0])
    for name in preferred or names[:1]:
        if len(set(columns[name].tolist()) - {""}) == len(columns[name]):
            return name, columns

    parts = list(dict.fromkeys(preferred[:1] + names))
    if preferred and "" in columns[parts[0]].tolist() and parts[0] in (names[0], *headed):
        _check_label(table, parts[0], columns[parts[0]])
    joined = [as_text(cell) for cell in columns[parts[0]].tolist()]
    for name in parts[1:]:
        longer = [
            f"{a} / {as_text(b)}" for a, b in zip(joined, columns[name].tolist(), strict=True)
        ]
        if len(set(longer)) > len(set(joined)):
            joined = longer
    _check_distinct(table, joined, "repeats an earlier row; delete one of them")
    label = unused(LABEL, columns)
    return label, {label: np.array(joined, dtype=str), **columns}


def _is_row_number(name: str, cells: Column) -> bool:
    if cells.dtype.kind != "i" or not _ROW_NUMBER.fullmatch(name):
        return False
    return name == "index" or (cells[0] in (0, 1) and bool((np.diff(cells) == 1).all()))


def _check_label(table: Table, name: str, column: Column) -> None:
    cells = column.tolist()
    if "" in cells:
        raise table.error(cells.index(""), f"the label, column {name!r}, is empty; fill it in")
    _check_distinct(
        table, cells, f"is in column {name!r} twice; rename one, or choose another label"
    )


def _check_distinct(table: Table, labels: list[Any], complaint: str) -> None:
    seen = set()
    for position, label in enumerate(labels):
        if label in seen:
            raise table.error(position, f"{label!r:.60} {complaint}")
        seen.add(label)
