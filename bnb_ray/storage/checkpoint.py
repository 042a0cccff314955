"""The checkpoint: a run's state as one Parquet file.

The first row is the state as JSON. The other rows hold the bytes of the arrays that it refers to.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from bnb_ray.errors import InputError
from bnb_ray.storage.files import read_table, version_of, write_table

_ARRAY = "$array"
# Parquet limits a value to 2 GB, and small pieces also keep the writer's copies small.
_PIECE = 1 << 22


def write_checkpoint(path: Path, state: dict[str, Any]) -> None:
    """Write `state`, which may hold whatever JSON can, and NumPy arrays without objects."""
    numbers, pieces = [-1], [b""]

    def set_aside(array: Any) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        data, number = np.ascontiguousarray(array).tobytes(), len(pieces)
        for start in range(0, len(data) or 1, _PIECE):
            numbers.append(number)
            pieces.append(data[start : start + _PIECE])
        return {_ARRAY: number, "dtype": dtype_to_descr(array.dtype), "shape": array.shape}

    pieces[0] = json.dumps(state, default=set_aside).encode()
    table = pa.table({"array": numbers, "bytes": pa.array(pieces, pa.large_binary())})
    write_table(path, table, compression="zstd")


def read_checkpoint(path: Path) -> dict[str, Any]:
    table = read_table(path)
    if not version_of(table):
        raise InputError(f"{path} was not written by bnb-ray: name another folder")
    data: dict[int, bytearray] = {}
    for number, piece in zip(table["array"].to_pylist(), table["bytes"], strict=True):
        data.setdefault(number, bytearray()).extend(piece.as_py())

    def put_back(entry: dict[str, Any]) -> Any:
        if _ARRAY not in entry:
            return entry
        described = entry["dtype"]
        if not isinstance(described, str):
            described = [(name, kind, *map(tuple, shape)) for name, kind, *shape in described]
        return np.ndarray(entry["shape"], descr_to_dtype(described), data.pop(entry[_ARRAY]))

    state: dict[str, Any] = json.loads(data[-1], object_hook=put_back)
    return state
