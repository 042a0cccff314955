"""Parquet files that carry a format version and appear whole or not at all."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from bnb_ray.errors import InputError

FORMAT_VERSION = 2
_VERSION_KEY = b"bnb_ray.format_version"


def write_atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """Replace `path` by what `write` produces. On any failure the old file stays as it was."""
    # Readers of a folder of Parquet files skip names that start with a dot.
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_table(path: Path, table: Any, compression: str = "snappy") -> None:
    stamped = table.replace_schema_metadata({_VERSION_KEY: str(FORMAT_VERSION)})
    options = {"compression": compression, "write_page_checksum": True}
    write_atomically(path, lambda file: pq.write_table(stamped, file, **options))


def read_table(path: Path) -> Any:
    """The Arrow table at `path`, or InputError if it is missing, damaged, foreign or too new."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            table = file.read()
    except FileNotFoundError:
        raise InputError(f"{path} is missing: is {path.parent} a run's folder?") from None
    except (OSError, pa.ArrowException) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} cannot be read ({cause:.100}): restore it from a copy") from None
    version = (table.schema.metadata or {}).get(_VERSION_KEY)
    if version is None:
        raise InputError(f"{path} was not written by bnb-ray: name another folder")
    if int(version) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {int(version)}: upgrade bnb-ray to open it")
    return table
