"""Reading CSV and TSV files: their encoding, delimiter and rows."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from bnb_ray.errors import InputError
from bnb_ray.problem.tables.layout import (
    MOST_ROWS,
    OPENING_ROWS,
    OptionError,
    Row,
    Table,
    check_size,
    find_table,
    tidy,
)
from bnb_ray.problem.tables.numbers import marks

# In order of preference: cells often hold commas, and seldom the others.
DELIMITERS = "\t;|,"
# UTF-32's mark begins like UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A file does not say which code page it is in. These characters are safe to read as Western Windows
# (cp1252): other code pages either agree on them, or would give nonsense in that place.
_SURELY_WESTERN = re.compile(
    r"(?<=[A-Za-z])[äöüÄÖÜßéÉáíóúçâîôë]{1,2}|[äöüÄÖÜéÉ](?=[A-Za-z])"
    r"|(?<=m)[²³](?![A-Za-z])|(?<![0-9])Ø(?![A-Za-z])|(?<=[0-9 ])\xd7(?=[0-9 ])"
    r"|£(?= ?[0-9])|[°µ±§©®·€\xa0\u2013\u2014]"
)


def read_text(
    name: str, data: bytes, *, encoding: str | None, delimiter: str | None, header: int | None
) -> Table:
    """The table in the bytes of a text file. Options that are None are found from the file."""
    text = _decoded(name, data, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a table: save it as CSV, xlsx or Parquet")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MOST_ROWS + OPENING_ROWS:
        check_size(name, rows=len(re.findall(r"\w.*", text)) - 1)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or _delimiter(name, text)
    return find_table(name, list(_rows(name, text, delimiter)), header, delimiter)


def _decoded(name: str, data: bytes, encoding: str | None) -> str:
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _wide_encoding(data)
    try:
        return data.decode(codec or "utf-8")
    except LookupError:
        raise InputError(f"{name}: encoding={encoding!r} is unknown; try 'cp1252'") from None
    except UnicodeDecodeError as error:
        if codec is None:
            return _western(name, data)
        row = data[: error.start].decode(codec, "replace").count("\n") + 1
        raise OptionError(
            f"{name}, row {row}: this is not valid {codec}; save the file as UTF-8",
            ", or pass the encoding it is in",
        ) from None


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark, by the zero byte in each Latin character."""
    start = data[:1000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(name: str, data: bytes) -> str:
    text = data.decode("cp1252", "replace")
    doubt = re.search(r"[^\0-\x7f]", _SURELY_WESTERN.sub(lambda m: " " * len(m[0]), text))
    if doubt is None or "\0" in text:
        return text
    row = len(re.findall(r"\r\n?|\n", text[: doubt.start()])) + 1
    around = text[max(doubt.start() - 20, 0) : doubt.end() + 20]
    word = next(part for part in re.split(r"[,;\t\r\n]", around) if doubt[0] in part)
    raise OptionError(
        f"{name}, row {row}: the file is not UTF-8, and its code page is unclear; ",
        f"pass encoding='cp1252' if {word!r} is right, else another (cp1250, cp1251), "
        "or save as UTF-8",
        "save it as UTF-8",
    )


def _delimiter(name: str, text: str) -> str:
    """The delimiter that splits the longest run of rows."""
    lines = [line.strip() for line in itertools.islice(io.StringIO(text), OPENING_ROWS)]
    lines = [line for line in lines if line]
    if lines and "," not in lines[0] and all(marks(line) for line in lines[1:]):
        # One column of numbers, whose commas are decimal.
        return ";"

    def longest_run(delimiter: str) -> int:
        splits = []
        try:
            for row in itertools.islice(_rows(name, text, delimiter), OPENING_ROWS):
                # A tab after each comma is padding.
                padded = delimiter == "\t" and str(row.cells[0]).endswith((",", ";"))
                splits.append(len(row.cells) > 1 and not padded)
        except InputError:
            # The rows so far still count, so that a stray quote is reported where it is.
            splits.append(False)
        return max((len(list(run)) for split, run in itertools.groupby(splits) if split), default=0)

    return max(reversed(DELIMITERS), key=lambda d: (longest_run(d), -DELIMITERS.index(d)))


def _rows(name: str, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, without their trailing empty cells."""
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from io.StringIO(text)
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for read in reader:
            # An open quote swallows the rows up to the next quote, or to the end of the file.
            if ended or (reader.line_num > number and _swallows_rows(read, delimiter)):
                raise csv.Error
            cells = [_cell(cell) for cell in read]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, [*cells])
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{name}, row {number}: a quote (") is not closed; close it or remove it'
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell holds exactly one row's delimiters for each line break in it."""
    per_row = len(cells) - 1
    return any(0 < cell.count("\n") * per_row == cell.count(delimiter) for cell in cells)


def _cell(text: str) -> str:
    # ="0603" is how a CSV keeps Excel from dropping the zero.
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return tidy(text)
