"""A variable whose values are the rows of a table."""

import sys
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from bnb_ray.errors import InputError
from bnb_ray.problem.variables import When, checked_when


class Catalogue:
    """One row of a table of parts. The model gets the row's cells by column name.

    The options are needed only where a file is ambiguous, and the error then says which to give.

    Args:
        source: A DataFrame, a dict of columns, or the path of a CSV, TSV, xlsx or Parquet file. A
            relative path is looked for in the working folder and beside the calling file.
        label: The column that names a row in results. Default: a DataFrame's index if it is more
            than row numbers; else the column of designations; else several columns joined.
        text: Columns to keep as text although they hold numbers.
        sheet: A workbook's sheet, by name or by position from 0.
        header: The row with the column names, counted from 1 as an editor does.
        encoding: Of a text file with no byte-order mark, like "cp1250".
        delimiter: The character between the cells of a text file.
        decimal: "." or ",".
        when: As for `Real`.

    Attributes:
        label: The name of the label's column.
        columns: Arrays of int64, float64, bool or str by name, in the source's order. Numbers are
            finite and never missing; an empty cell of text is "".

    Example:
        >>> bolts = Catalogue({"size": ["M6", "M8"], "area_mm2": [20.1, 36.6]})
        >>> bolts.label, len(bolts)
        ('size', 2)
    """

    label: str
    columns: dict[str, NDArray[Any]]
    when: When = None

    def __init__(
        self,
        source: Any,
        *,
        label: str | None = None,
        text: Iterable[str] = (),
        sheet: str | int | None = None,
        header: int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        when: When = None,
    ) -> None:
        # These are imported here because workers get the columns ready made, and need no readers.
        from bnb_ray.problem.tables.columns import typed_columns
        from bnb_ray.problem.tables.sources import read_table

        self.when = checked_when("Catalogue", when)
        if decimal not in (None, ".", ","):
            raise InputError(f"Catalogue: decimal={decimal!r}; give '.' or ','")
        if delimiter is not None and not (
            isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
        ):
            raise InputError(f"Catalogue: delimiter={delimiter!r}; give one character, like ';'")
        options = {"sheet": sheet, "header": header, "encoding": encoding, "delimiter": delimiter}
        table = read_table(source, sys._getframe(1).f_globals.get("__file__"), options)
        self.label, self.columns = typed_columns(
            table,
            label=None if label is None else str(label),
            text=[text] if isinstance(text, str) else [str(name) for name in text],
            decimal=decimal,
        )

    def __len__(self) -> int:
        return len(self.columns[self.label])

    def __repr__(self) -> str:
        return f"<Catalogue of {len(self)} rows by {self.label}: {', '.join(self.columns)}>"
