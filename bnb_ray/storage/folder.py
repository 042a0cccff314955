"""A run's folder: claiming it, writing it, and reading it back."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from bnb_ray.errors import InputError
from bnb_ray.storage.files import read_table, write_atomically, write_table
from bnb_ray.storage.lock import LOCK, Held, locked
from bnb_ray.storage.migrations.format_1.results import evaluated_table
from bnb_ray.storage.records import RECORDS
from bnb_ray.storage.result import Result
from bnb_ray.storage.tables import design_frame, literal_options

# In the order of writing. Once `run` is there, so are the others.
TABLES = (
    "front",
    "evaluated",
    "least_violating",
    "failures",
    "nodes",
    "history",
    "snapshots",
    "run",
)
RESULT_PARTS = tuple(name for name in TABLES if name != "snapshots")
CHECKPOINT, CONFIG = "checkpoint.parquet", "config.yaml"


def load(folder: str | os.PathLike[str]) -> Result:
    """The result stored in a run's folder, finished or not.

    Raises InputError if the folder holds no run, or a file in it is damaged.
    """
    path = Path(folder).expanduser()
    if not (path / "run.parquet").exists():
        inner = next(path.glob("*/run.parquet"), None)
        fix = f"it holds several; name one, like {inner.parent}" if inner else "name a run's `out`"
        raise InputError(f"{path} is not a run's folder: {fix}")
    tables = {name: read_table(path / f"{name}.parquet") for name in TABLES if name != "evaluated"}
    if tables["run"]["format_version"][0].as_py() == 1:
        tables["evaluated"] = evaluated_table(tables, path / RECORDS)
    else:
        tables["evaluated"] = read_table(path / "evaluated.parquet")
    definition = json.loads(tables["run"]["definition"][0].as_py())
    return result_from(tables, literal_options(definition, tables["front"]), path)


def result_from(
    tables: Mapping[str, Any], options: Mapping[str, Sequence[Any]], folder: Path | None
) -> Result:
    """The Result of these Arrow tables. `options` are those of the choices stored as text."""
    parts = {name: result_part(name, tables, options) for name in RESULT_PARTS}
    return Result(folder=folder, **parts)


def result_part(name: str, tables: Mapping[str, Any], options: Mapping[str, Sequence[Any]]) -> Any:
    """One of the `RESULT_PARTS`."""
    if name == "run":
        return tables[name].to_pylist()[0]
    plain = name in ("nodes", "history")
    return tables[name].to_pandas() if plain else design_frame(tables[name], options)


@contextlib.contextmanager
def claimed(out: str) -> Iterator[Path]:
    """The folder `out`, made if need be, and locked against other runs until the block ends."""
    path = Path(out).expanduser()
    with contextlib.ExitStack() as claim:
        try:
            made = not path.exists()
            path.mkdir(parents=True, exist_ok=True)
            _refuse_foreign_files(path)
            claim.enter_context(locked(path))
        except Held:
            raise InputError(
                f"out={out}: another run is writing there now: wait, or name another folder"
            ) from None
        except OSError as error:
            cause = "it is a file" if path.is_file() else error.strerror
            raise InputError(
                f"out={out}: cannot write there ({cause}): name another folder"
            ) from None
        try:
            yield path
        finally:
            claim.close()
            # A run that was refused before it began leaves nothing behind.
            with contextlib.suppress(OSError):
                if made and [file.name for file in path.iterdir()] == [LOCK]:
                    (path / LOCK).unlink()
                    path.rmdir()


def write_results(path: Path, tables: Mapping[str, Any], config: Mapping[str, Any]) -> None:
    text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
    write_atomically(path / CONFIG, lambda file: file.write(text.encode()))
    for name in TABLES:
        write_table(path / f"{name}.parquet", tables[name])


def _refuse_foreign_files(path: Path) -> None:
    if (path / CHECKPOINT).exists() or (path / "run.parquet").exists():
        return
    for name in (CONFIG, RECORDS, *(f"{table}.parquet" for table in TABLES)):
        if (path / name).exists():
            raise InputError(f"out={path}: a run would overwrite its {name}: name another folder")
