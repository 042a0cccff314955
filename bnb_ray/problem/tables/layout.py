"""A table as named columns of cells, and finding one among the rows of a file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from bnb_ray.errors import InputError
from bnb_ray.problem.tables.numbers import Cell, is_code, is_whole, marks

# The limits on a table, since a whole catalogue goes to every worker. A supplier's full range is a
# hundred times smaller.
MOST_ROWS = 1_000_000
MOST_COLUMNS = 1_000
MOST_BYTES = 256 * 2**20
# Titles and notes above a header take a few rows; the layout is judged from this many.
OPENING_ROWS = 200
# The name of a column of designations that came without one.
LABEL = "label"

_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x1A])
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|average:?", re.IGNORECASE)


class Row(NamedTuple):
    """A row that is not blank, with its number as an editor or spreadsheet shows it."""

    number: int
    cells: list[Cell]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Table:
    """A table as named columns.

    Attributes:
        columns: Lists of cells, or arrays where the source has typed them as numbers or flags.
        rows: The number of each row, in a file that people edit. It is None for a source with
            types, whose text is meant as text.
        delimiter: The delimiter, if the source is a text file.
        key: The column that was a DataFrame's index, if any.
    """

    name: str
    columns: dict[str, list[Cell] | NDArray[Any]]
    rows: Sequence[int] | None = None
    delimiter: str | None = None
    key: str | None = None

    def error(self, position: int, cause: str) -> InputError:
        """The error for the row at `position` among the data."""
        row = f"{position} (counting from 0)" if self.rows is None else self.rows[position]
        return InputError(f"{self.name}, row {row}: {cause}")


class OptionError(InputError):
    """An error that an option of `Catalogue` can settle.

    Other tables have no such options, so `without_option` has the message for them.
    """

    def __init__(self, cause: str, with_option: str = "", without_option: str = "") -> None:
        super().__init__(cause + with_option)
        self.without_option = cause + without_option


def check_size(name: str, *, rows: int = 0, columns: int = 0, size: int = 0) -> None:
    """Refuse a table past the limits; `size` is in bytes."""
    limits = (
        ("rows", rows, MOST_ROWS),
        ("columns", columns, MOST_COLUMNS),
        ("bytes", size, MOST_BYTES),
    )
    for unit, count, most in limits:
        if count > most:
            raise InputError(
                f"{name} has {count:,} {unit}, and the limit is {most:,}: "
                "keep only the rows and columns that the design can use"
            )


def tidy(text: str) -> str:
    """`text` without stray, doubled or invisible spaces, and with its accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def unused(name: str, taken: Iterable[str]) -> str:
    """`name`, with underscores added until it is not `taken`."""
    names = set(taken)
    while name in names:
        name += "_"
    return name


def check_names(place: str, names: Sequence[str]) -> None:
    """Refuse a column name that occurs twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{place}: {count} columns are named {name!r}; rename all but one")


def find_table(
    name: str, rows: list[Row], header: int | None, delimiter: str | None = None
) -> Table:
    """The table among `rows`, without titles, units, comments, footnotes and repeated headers.

    `header` is the number of the row with the column names; None finds it.
    """
    if not rows:
        raise InputError(f"{name} is empty: give a header row and rows below it")
    start = _header_position(name, rows, header)
    head, body = rows[start], _without_notes(rows[start], rows[start + 1 :])
    if len(body) > 1 and _is_units(*body[:2]):
        del body[0]
    if not body:
        raise InputError(f"{name}, row {head.number}: no rows follow the header; add some")
    width = max(len(row.cells) for row in (head, *body))
    check_size(name, rows=len(body), columns=width)
    for row in (head, *body):
        row.cells.extend([""] * (width - len(row.cells)))
    if _TOTAL.fullmatch(str(next(cell for cell in body[-1].cells if cell != ""))):
        raise InputError(f"{name}, row {body[-1].number}: this is a total, not a part; delete it")

    names = [as_text(cell) for cell in head.cells]
    check_names(f"{name}, row {head.number}", [title for title in names if title])
    columns: dict[str, list[Cell] | NDArray[Any]] = {}
    for position, title in enumerate(names):
        cells = [row.cells[position] for row in body]
        if title:
            columns[title] = cells
        elif all(cell == "" for cell in cells):
            continue
        elif columns:
            stray = next(row for row in body if row.cells[position] != "")
            quote = ", or quote the cell that holds a comma" if delimiter == "," else ""
            raise InputError(
                f"{name}, row {stray.number}: {stray.cells[position]!r:.40} is in column "
                f"{position + 1}, which has no name in row {head.number}; name or clear it{quote}"
            )
        elif not all(is_whole(cell) and not is_code(cell) for cell in cells):
            # pandas writes its index as a first column with no name: designations, or row numbers.
            columns[unused(LABEL, names)] = cells
    return Table(name, columns, [row.number for row in body], delimiter)


def as_text(cell: Cell) -> str:
    """A cell as it reads; 4.0 is 4, as in a spreadsheet."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _header_position(name: str, rows: list[Row], header: int | None) -> int:
    """Find the header: the first row that is as full as most, unless it looks like a title."""
    if header is not None:
        for position, row in enumerate(rows):
            if row.number == header:
                return position
        raise InputError(f"{name}: header={header!r} is no filled row; count rows from 1")
    opening = rows[:OPENING_ROWS]
    counts = Counter(row.filled for row in opening if row.filled > 1)
    usual = max(counts, key=lambda n: (counts[n], n)) if counts.total() > 1 else 1
    has_numbers = any(map(_has_number, opening))

    def is_full(row: Row) -> bool:
        return row.filled >= usual

    for position, row in enumerate(opening[:-1]):
        after = opening[position + 1]
        names_follow = has_numbers and is_full(after) and not _has_number(after)
        set_apart = after.number > row.number + 1 or _is_comment(row)
        if names_follow and (set_apart or not is_full(row)):
            continue
        if is_full(row) or _lacks_only_first(row, after):
            if not _has_number(row):
                return position
            raise _no_header(name, row, opening[position - 1] if position else None)
    if _has_number(opening[-1]):
        raise _no_header(name, opening[-1], opening[-2] if len(opening) > 1 else None)
    return len(opening) - 1


def _no_header(name: str, row: Row, above: Row | None) -> InputError:
    if above is not None and above.filled > 1:
        return OptionError(
            f"{name}, row {above.number}: {above.filled} column names, but row {row.number} has "
            f"{row.filled} cells; name every column",
            ", or pass header=ROW if the names are elsewhere",
        )
    return OptionError(
        f"{name}, row {row.number}: numbers where the column names should be; add a header row",
        f", or pass header={row.number} if these are the names",
    )


def _lacks_only_first(row: Row, after: Row) -> bool:
    """Whether `row` names every column of `after` but the first, as when pandas saves an index."""
    named = [n for n, cell in enumerate(row.cells) if cell != ""]
    used = [n for n, cell in enumerate(after.cells) if cell != ""]
    return named == used[1:]


def _has_number(row: Row) -> bool:
    return any(map(marks, row.cells))


def _is_units(row: Row, after: Row) -> bool:
    """Whether the row under the header holds units: it has neither a number nor a designation."""
    unnamed = re.fullmatch(r"-?|units?:?|\[.*\]|\(.*\)", str(row.cells[0]), re.IGNORECASE)
    return bool(unnamed) and not _has_number(row) and _has_number(after)


def _is_comment(row: Row) -> bool:
    # A # must be followed by a space, since #10 is the size of a screw.
    return re.match(r"#\s|##|#$|//", str(row.cells[0])) is not None


def _without_notes(head: Row, body: list[Row]) -> list[Row]:
    def is_note(row: Row) -> bool:
        return row.filled == 1 < head.filled and not _has_number(row)

    # Text alone in its row may be a part that lacks its values, unless a blank row sets it apart.
    end = len(body)
    for position in range(len(body) - 1, 0, -1):
        if not is_note(body[position]):
            break
        if body[position].number > body[position - 1].number + 1:
            end = position
    return [
        row
        for row in body[:end]
        if row.cells != head.cells and not (row.filled < head.filled and _is_comment(row))
    ]
