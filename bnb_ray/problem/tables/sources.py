"""A table from a file of any kind, a DataFrame or a mapping of columns."""

import os
import re
from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.errors import InputError
from bnb_ray.problem.tables.layout import LABEL, Table, check_names, check_size, tidy, unused
from bnb_ray.problem.tables.numbers import Cell
from bnb_ray.problem.tables.text import read_text

# A file's kind shows in its first bytes; its name often misleads.
_ZIP, _PARQUET, _OLD_OFFICE = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_IN_MEMORY = "the catalogue"


def read_table(source: Any, beside: str | None, options: Mapping[str, Any]) -> Table:
    """The table in `source`. A relative path is also looked for next to the file `beside`.

    `options` are `sheet`, `header`, `encoding` and `delimiter`, each None if not given.
    """
    if not isinstance(source, str | os.PathLike):
        _refuse_options(_IN_MEMORY, options)
        return (
            _from_columns(source)
            if isinstance(source, Mapping)
            else _from_frame(_IN_MEMORY, source)
        )
    name = os.fsdecode(source)
    data = _contents(name, beside)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{name} is an old or encrypted Excel file: save it as plain xlsx or CSV")
    if data.startswith(_ZIP):
        from bnb_ray.problem.tables.xlsx import read_xlsx

        return read_xlsx(name, data, **_refuse_options(name, options, "sheet", "header"))
    if data.startswith(_PARQUET):
        _refuse_options(name, options)
        return _from_parquet(name, data)
    allowed = _refuse_options(name, options, "header", "encoding", "delimiter")
    return read_text(name, data, **allowed)


def _refuse_options(name: str, options: Mapping[str, Any], *allowed: str) -> dict[str, Any]:
    """The `allowed` options; any other must be unset."""
    for key, value in options.items():
        if key not in allowed and value is not None:
            raise InputError(f"{name}: {key}={value!r} does not apply to this source; drop it")
    return {key: options[key] for key in allowed}


def _contents(name: str, beside: str | None) -> bytes:
    path = Path(name).expanduser()
    places = [path.absolute(), *([Path(beside).absolute().parent / path] if beside else [])]
    places = list(dict.fromkeys(places))
    contents = set()
    for place in places:
        try:
            check_size(name, size=place.stat().st_size)
            contents.add(place.read_bytes())
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(f"{place}: {error.strerror}; give a file that can be read") from None
    if not contents:
        raise InputError(f"there is no file {' or '.join(map(str, places))}: correct the path")
    if len(contents) > 1:
        raise InputError(
            f"{name} could be {places[0]} or {places[1]}, which differ: give its full path"
        )
    return contents.pop()


def _from_parquet(name: str, data: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        check_size(name, rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError):
        raise InputError(f"{name} is a damaged Parquet file: write it again") from None
    return _from_frame(name, frame)


def _from_frame(name: str, frame: Any) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Catalogue takes a file's path, a DataFrame or a dict of columns, not "
            f"{type(frame).__name__}: use pandas.DataFrame(...), or Choice for a plain list"
        )
    check_size(name, rows=len(frame), columns=frame.shape[1])
    pairs: list[tuple[Any, Any]] = list(frame.items())
    titles = [str(title) for title in frame.columns]
    index = []
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        # Unnamed integers are row numbers, even after sorting or filtering.
        if (title is not None or values.dtype.kind not in "iu") and str(title) not in titles:
            titles.append(unused(LABEL, titles) if title is None else str(title))
            index.append((titles[-1], values))
    # pandas' `read_csv` gives this name to the row numbers that `to_csv` wrote.
    pairs = [
        (title, values)
        for title, values in pairs
        if not (re.fullmatch(r"Unnamed: 0(\.\d+)?", str(title)) and values.dtype.kind == "i")
    ]
    columns = [
        (
            title,
            values.to_numpy(dtype=object, na_value=None) if values.hasnans else values.to_numpy(),
        )
        for title, values in index + pairs
    ]
    return _table(name, columns, key=tidy(index[0][0]) if len(index) == 1 else None)


def _from_columns(source: Mapping[Any, Any]) -> Table:
    for title, values in source.items():
        if isinstance(values, str | bytes | Mapping | set) or not (
            isinstance(values, Sized) and np.iterable(values)
        ):
            raise InputError(
                f"{_IN_MEMORY}: column {title!r} is {type(values).__name__}; "
                "give a list for each column, with one value per part"
            )
        check_size(_IN_MEMORY, rows=len(values), columns=len(source))
    if len({len(values) for values in source.values()}) > 1:
        lengths = ", ".join(f"{title!r} has {len(values)}" for title, values in source.items())
        raise InputError(
            f"{_IN_MEMORY}: its columns differ in length ({lengths}); give each column one value "
            "for every row"
        )
    return _table(_IN_MEMORY, list(source.items()), key=None)


def _table(name: str, columns: list[tuple[Any, Any]], key: str | None) -> Table:
    if not columns or not len(columns[0][1]):
        raise InputError(f"{name} is empty: give at least one column and one row")
    titles = [tidy(str(title)) for title, _ in columns]
    check_names(name, titles)
    cells = [_column(values) for _, values in columns]
    return Table(name, dict(zip(titles, cells, strict=True)), key=key)


def _column(values: Any) -> list[Cell] | NDArray[Any]:
    if type(values) is np.ndarray and values.ndim == 1:
        if values.dtype.kind == "b":
            return values.copy()
        if values.dtype.kind in "iu" and np.can_cast(values.dtype, np.int64):
            return values.astype(np.int64)
        if values.dtype.kind == "f" and np.isfinite(values).all():
            return values.astype(np.float64)
        if values.dtype.kind == "M":
            return [str(day) for day in np.datetime_as_string(values, unit="auto")]
    return [_cell(value) for value in values]


def _cell(value: Any) -> Cell:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int):
        return value
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if hasattr(value, "as_integer_ratio"):
        return "" if value != value else float(value)
    return "" if value is None else tidy(str(value))
