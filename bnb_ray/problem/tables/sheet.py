"""A user's table of designs, from a file, a DataFrame or dicts, read cell by cell."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.errors import InputError
from bnb_ray.problem.tables.columns import Reader
from bnb_ray.problem.tables.layout import OptionError, as_text
from bnb_ray.problem.tables.sources import read_table

# Stands for the cell of a key that one dict lacks, while other dicts have it.
LACKING = type("Lacking", (), {"__repr__": lambda _: "nothing"})()


class Sheet:
    """The table that was given for the argument `key`. An empty cell is None.

    In a DataFrame or a dict, a cell of one of the `vectors` may hold all its entries.
    """

    def __init__(self, key: str, source: Any, vectors: Collection[str]) -> None:
        self.name, self._reader = key, None
        self._columns: dict[Any, Any]
        if isinstance(source, str | os.PathLike):
            options = dict.fromkeys(("sheet", "header", "encoding", "delimiter"))
            try:
                table = read_table(Path(source).expanduser(), None, options)
            except OptionError as error:
                raise InputError(error.without_option) from None
            self.name, self._columns, self._reader = (
                table.name,
                table.columns,
                Reader(table, gaps=True),
            )
        else:
            self._columns = self._spread(_columns(key, source, vectors), vectors)

    @property
    def from_file(self) -> bool:
        return self._reader is not None

    @property
    def headers(self) -> list[Any]:
        return list(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def error(self, position: int, cause: str) -> InputError:
        if self._reader is not None and self._reader.table.rows is not None:
            return self._reader.table.error(position, cause)
        return InputError(f"{self.name}, design {position + 1}: {cause}")

    def header(self, name: str, others: Collection[str]) -> Any:
        """The header of the column `name`, or None if there is none.

        A header that differs only in letter case matches too, unless it is one of the `others`.
        """
        if name in self._columns:
            return name
        folded = name.casefold()
        alike = [h for h in self._columns if str(h).casefold() == folded and h not in others]
        rivals = [
            each for each in others if each.casefold() == folded and each not in self._columns
        ]
        if alike and len({name, *rivals}) > 1:
            raise InputError(
                f"{self.name}: column {alike[0]!r} could be two names that differ only in case: "
                "give each of them a column with its exact name"
            )
        if len(alike) > 1:
            raise self.missing(name, alike)
        return alike[0] if alike else None

    def entries(self, name: str) -> int:
        """The number of columns `name[0]`, `name[1]` and so on. InputError if one is left out."""
        entry = re.compile(rf"{re.escape(name)}\[([0-9]+)\]", re.IGNORECASE)
        found = {int(match[1]) for h in self._columns if (match := entry.fullmatch(str(h)))}
        if gaps := set(range(len(found))) - found:
            raise InputError(
                f"{self.name} has no column '{name}[{min(gaps)}]': number the entries from 0"
            )
        return len(found)

    def missing(self, name: str, headers: Sequence[Any] = ()) -> InputError:
        has = ", ".join(map(repr, headers or self._columns))
        return InputError(
            f"{self.name} has no column {name!r}. Its columns are {has:.200}. "
            "Add that column, or correct its heading"
        )

    def pop(self, header: str, text: bool = False) -> list[Any] | None:
        """Remove a column, and give its `cells`; None if there is no such column."""
        if header not in self._columns:
            return None
        cells = [None if cell is LACKING else cell for cell in self.cells(header, text)]
        del self._columns[header]
        return cells

    def rename(self, header: str, name: str) -> None:
        if header in self._columns:
            self._columns[name] = self._columns.pop(header)

    def cells(self, header: Any, text: bool = False) -> list[Any]:
        """A column's values. With `text`, those of a file are not converted to numbers or flags."""
        if self._reader is None:
            return list(self._columns[header])
        if text:
            return [as_text(cell) or None for cell in self._reader.text(header).tolist()]
        try:
            return self._reader.values(header)
        except OptionError as error:
            raise InputError(error.without_option) from None

    def _spread(self, columns: dict[Any, list[Any]], vectors: Collection[str]) -> dict[Any, Any]:
        for name in [name for name in vectors if name in columns]:
            cells = [np.ravel(np.array(cell, dtype=object)).tolist() for cell in columns[name]]
            if not any(np.ndim(np.array(cell, dtype=object)) for cell in columns[name]):
                continue
            length = max(map(len, cells))
            for position, cell in enumerate(cells):
                if len(cell) == 1 and (cell[0] is None or cell[0] is LACKING):
                    cell *= length
                elif len(cell) != length:
                    cause = f"{name} has {len(cell)} entries, and another design's has {length}"
                    raise self.error(position, f"{cause}: give the same number for every design")
            for index in range(length):
                columns[f"{name}[{index}]"] = [_plain(cell[index]) for cell in cells]
            del columns[name]
        return columns


def _columns(key: str, source: Any, vectors: Collection[str]) -> dict[Any, list[Any]]:
    if isinstance(source, pd.Series):
        source = [source.to_dict()]
    if isinstance(source, Mapping) and _is_one_design(source, vectors):
        source = [source]
    if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
        names = dict.fromkeys(name for row in source for name in row)
        return {name: [_plain(row.get(name, LACKING)) for row in source] for name in names}
    try:
        if isinstance(source, Mapping):
            source = {name: list(cells) for name, cells in source.items()}
        frame = pd.DataFrame(source, dtype=object)
    except (TypeError, ValueError):
        raise InputError(
            f"{key}={source!r:.60}: give a DataFrame, a list of dicts, a Result or a path"
        ) from None
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{key}: several columns are named {twice!r}: drop all but one")
    index = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(index) if index else frame
    return {name: [_plain(cell) for cell in cells.tolist()] for name, cells in frame.items()}


def _is_one_design(source: Mapping[Any, Any], vectors: Collection[str]) -> bool:
    """Whether a dict has one design's values, and not a column for each name."""
    depths = {name: np.ndim(np.array(cells, dtype=object)) for name, cells in source.items()}
    plain = [depth for name, depth in depths.items() if name not in vectors]
    return not all(plain) if plain else max(depths.values(), default=0) < 2


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.generic | np.ndarray) and not cell.ndim:
        cell = cell.item()
    return None if cell is pd.NA or (isinstance(cell, float) and cell != cell) else cell
