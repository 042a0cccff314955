"""Parquet files that carry a format version and appear whole or not at all."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from bnb_ray.errors import InputError

FORMAT_VERSION = 3
_VERSION_KEY = b"bnb_ray.format_version"
# From this many rows up, each column gets the encoding that suits it. That saves a quarter of the
# size, but not every reader of Parquet knows those encodings.
_LARGE = 5_000


class DamagedError(InputError):
    """A file of a run is missing or cannot be read. `reason` says so without the folder's path."""

    def __init__(self, path: Path, reason: str) -> None:
        self.reason = f"{path.name} {reason}"
        super().__init__(f"{path} {reason}: repeat the run's command to rebuild it")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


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
    options: dict[str, Any] = {"compression": compression, "write_page_checksum": True}
    if len(table) >= _LARGE:
        encodings = {field.name: each for field in table.schema if (each := _encoding(field))}
        options["use_dictionary"] = [name for name in table.column_names if name not in encodings]
        options |= {"compression": "zstd", "column_encoding": encodings}
    write_atomically(path, lambda file: pq.write_table(stamped, file, **options))


def read_table(path: Path) -> Any:
    """The Arrow table at `path`. DamagedError if it cannot be read, InputError if it is too new."""
    try:
        with path.open("rb") as file:
            table = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
    except FileNotFoundError:
        raise DamagedError(path, "is missing") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        cause = str(error).partition("\n")[0]
        raise DamagedError(path, f"cannot be read ({cause:.100})") from None
    if (version := version_of(table)) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}: upgrade bnb-ray to open it")
    return table


def version_of(table: Any) -> int:
    """The format that a table was written in, or 0 if another program wrote it."""
    return int((table.schema.metadata or {}).get(_VERSION_KEY, 0))


def _encoding(field: Any) -> str | None:
    if pa.types.is_floating(field.type):
        return "BYTE_STREAM_SPLIT"
    rising = field.name in ("_id", "_position", "_started") and field.type in (
        pa.int64(),
        pa.timestamp("ms", "UTC"),
    )
    return "DELTA_BINARY_PACKED" if rising else None
