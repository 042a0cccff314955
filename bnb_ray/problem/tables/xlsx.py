"""Reading Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from typing import Any

import openpyxl

from bnb_ray.errors import InputError, unknown
from bnb_ray.problem.tables.layout import OptionError, Row, Table, check_size, find_table, tidy
from bnb_ray.problem.tables.numbers import Cell


def read_xlsx(name: str, data: bytes, *, sheet: str | int | None, header: int | None) -> Table:
    """The table on `sheet`, which is a name, a position from 0, or None for the only table.

    A formula gives the value that was saved with it. Hidden rows and columns are read too.
    """
    chosen = _sheet(name, _workbook(name, data, formulas=True), sheet)
    place = f"{name}, sheet {chosen.title!r}"
    cells = _cells(chosen)
    formulas = [key for key, cell in cells.items() if cell.data_type == "f"]
    if formulas:
        saved = _workbook(name, data, formulas=False)[chosen.title]
        for key in formulas:
            cells[key] = cell = saved.cell(*key)
            if cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{place}, row {cell.row}: the formula in {cell.coordinate} has no saved "
                    "value; open the file in a spreadsheet program and save it"
                )
    values = {key: value for key, cell in cells.items() if (value := _value(cell)) != ""}
    for merged in chosen.merged_cells.ranges:
        # A cell merged downwards holds for each of its rows; one merged across is a heading.
        if top := values.get((merged.min_row, merged.min_col)):
            for row in range(merged.min_row, merged.max_row + 1):
                values[row, merged.min_col] = top

    used = {column: n for n, column in enumerate(sorted({column for _, column in values}))}
    check_size(place, columns=len(used))
    rows: dict[int, list[Cell]] = defaultdict(lambda: [""] * len(used))
    for (row, column), value in values.items():
        rows[row][used[column]] = value
    return find_table(place, [Row(number, rows[number]) for number in sorted(rows)], header)


def _workbook(name: str, data: bytes, *, formulas: bool) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(f"{name}, unpacked,", size=sum(f.file_size for f in archive.infolist()))
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips, none of which is data.
            warnings.simplefilter("ignore")
            return openpyxl.load_workbook(io.BytesIO(data), data_only=not formulas)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is damaged or not an Excel workbook ({type(error).__name__}): "
            "save it again as xlsx or CSV"
        ) from None


def _cells(sheet: Any) -> dict[tuple[int, int], Any]:
    """The filled cells by row and column."""
    # The public iterators make a cell for every place up to the farthest one ever formatted.
    return {key: cell for key, cell in sheet._cells.items() if cell.value is not None}


def _sheet(name: str, workbook: Any, wanted: str | int | None) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if isinstance(wanted, int) and 0 <= wanted < len(sheets):
        return workbook.worksheets[wanted]
    if wanted is not None:
        if str(wanted) not in sheets:
            raise InputError(f"{name}: {unknown('sheet', wanted, sheets)}")
        return sheets[str(wanted)]
    filled = [s for s in sheets.values() if s.sheet_state == "visible" and _cells(s)]
    candidates = [sheet for sheet in filled if _holds_table(sheet)] or filled
    if len(candidates) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in candidates)
        raise OptionError(
            f"{name} has tables on the sheets {titles}: ",
            f"choose one, like sheet={candidates[0].title!r}",
            "save the right one as a file of its own",
        )
    return (candidates or workbook.worksheets)[0]


def _holds_table(sheet: Any) -> bool:
    """Whether it has more than notes: two rows of two cells, or a column with numbers."""
    cells = _cells(sheet)
    rows_with_pairs = {row for row, column in cells if (row, column + 1) in cells}
    return len(rows_with_pairs) > 1 or sum(cell.data_type == "n" for cell in cells.values()) > 1


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if not isinstance(value, int | float):
        return tidy(str(value))
    padding = re.fullmatch(r"(00+)(;.*)?", cell.number_format or "")
    if padding and not isinstance(value, bool) and value == int(value) >= 0:
        return str(int(value)).zfill(len(padding[1]))
    return value
