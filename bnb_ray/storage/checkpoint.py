"""The checkpoint: a run's state as one Parquet file.

The first row is the state as JSON. The other rows hold the bytes of the arrays that it refers to.

Designs and rows are in the search's terms, which `docs/architecture.md` explains. The keys are:

- `run`: the row of `run.parquet`.
- `recorded`: how many evaluations the files in `evaluations/` hold.
- `next_id`: the next id to give out.
- `staged`: the name under which the log that it refers to was written.
- `revision`: how many known, related, replicate and corrected records the search was given. If the
  log has more, the search is made anew from it.
- `state`, which a later release may drop. It has the `solves` in flight, and the `algorithm`. For
  `bnb` that is the `scheduler` and each of the `strategies` by name, each as `version` and `state`.
  For `paper` and `nsga2` it is their place in the tree, which must be migrated.
- `facts`, which every later release must read:
  - `store`: the `ids` of the rows that the search holds, in order; it holds one in `stride`.
  - `archive`: the `ids` of the front, with 0 for any that is no record; the `rows` of those; and
    each objective's `typical` spread.
  - `coarse`: the ids of the coarse calls, if there are any.
  - `misses`: the least violating rows.
  - `nodes`: the tree's `records`, with `parent`, `depth`, `state`, `evaluations`, `lower`, `upper`
    and `bound`.
  - `counts`: `evaluations`, `solves`, `spent` by label, `failure_counts`, and the first designs
    that `failed`.
  - `keys`: hashes of the designs that `bnb` has evaluated or listed.
  - `enumerated`: how many designs it has enumerated.
  - `thinned`: whether the archive was ever thinned.
  - `reproduced`: whether repeated designs gave the same values, or null.
  - `pending`: for each solve in flight, its `number` and `label`, its `designs` if it lists them,
    the `ids` and `positions` of those evaluated, and the ids under which they were `handed` out.
  - `asked`: the number of the next solve.
  - `means`: for each design `X` of a noisy problem, its `tries`; and by output the `counts`, the
    `first` value, and the `sums` and `squares` of the differences from that.
  - `start`: until the search opens, the `rows` so far, the start `designs` to come, and the rows
    `claimed` from an earlier run.
  - `history`: its `entries` and `snapshots`.
  - `seconds`, `busy_seconds` and `worker_seconds`: the times so far, as in `history.parquet`.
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
