"""The result files. Format 2 added `evaluated.parquet` and the column `surrogate` to them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.storage.recorder import read_records

# A longer record is sampled evenly, to about as many rows as the store holds.
_MOST_ROWS = 50_000


def evaluated_table(tables: Mapping[str, Any], records: Path) -> Any:
    """The table `evaluated`, from the recorded evaluations or else from the other tables."""
    evaluations = tables["run"]["evaluations"][0].as_py()
    stride = -(-evaluations // _MOST_ROWS)
    parts = [part[::stride] for part in read_records(records, evaluations)]
    if not parts:
        front = tables["front"].append_column("_violation", [np.zeros(len(tables["front"]))])
        failures = tables["failures"].drop_columns("_traceback")
        parts = [front, tables["least_violating"], failures]
    return pa.concat_tables(parts, promote_options="default")


def run_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """The row of `run.parquet`. Format 1 had no surrogate, and a small run resumes without one."""
    small = record.get("algorithm") == "bnb" and record.get("budget") in range(10_000)
    return {**record, "surrogate": False if small else None}
