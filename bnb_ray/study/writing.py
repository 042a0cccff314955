"""Writing all of a study's files, in an order that survives a kill at any point."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from bnb_ray.study.core import Study
from bnb_ray.study.pruning import prune
from bnb_ray.study.reporting import Tables


def save(study: Study, tables: Tables, last: bool = False) -> None:
    """Write the checkpoint with the log, and then the `tables`. Raises OSError."""
    if (writer := study.writer) is None:
        return
    recorder, driver = study.search.recorder, study.driver
    prune_folders(study, tables)
    log, files = tables.log(), dict(tables)
    # A long run's sample is large, and is stored only once: in the log.
    sampled = driver.facts.store.stride > 1
    files["evaluated"] = tables.evaluated_ids if sampled else tables.evaluated()
    # The first checkpoint must come before any other file. If the run were killed in between,
    # the next one would take those files for the user's own, and refuse the folder.
    if recorder and study.on_disk:
        writer.write_record(recorder)
    state = study.search.references.checkpoint(driver)
    state |= {"run": tables.run, "next_id": study.log.next_id, "revision": study.known.revision}
    writer.commit(state | {"recorded": recorder.written if recorder else 0}, log)
    study.on_disk = study.refers_to_log = True
    study.log.saved(log)
    if recorder:
        writer.write_record(recorder, driver.unapplied() if last else [])
    writer.write_tables(files, _config(study))
    study.damage = {}


def prune_folders(study: Study, tables: Tables) -> None:
    """Remove the folders that `folders=front` does not keep, before any of `tables` is read."""
    if study.folder and study.settings.folders == "front" and study.log.folders:
        prune(study.folder, study.log, tables.needed_ids)


def mend(study: Study) -> None:
    """Write the files of a finished run again."""
    assert study.stored is not None
    status = study.stored["status"]
    tables = study.tables(study.driver.algorithm.ending() if status == "infeasible" else status)
    if not study.gaps():
        tables.run.update({key: study.stored[key] for key in ("message", "seconds")})
    save(study, tables, last=True)


def _config(study: Study) -> dict[str, Any]:
    """What `config.yaml` holds."""
    settings = study.settings
    paths = {key: _paths(getattr(settings, key)) for key in ("start", "known", "related")}
    shown = dataclasses.asdict(dataclasses.replace(settings, **paths))  # type: ignore[arg-type]
    return {"problem": json.loads(study.described), **shown}


def _paths(given: Any) -> str | list[str] | None:
    """A path, or a list of paths, as text. None for a table in memory."""
    if isinstance(given, list | tuple) and all(isinstance(each, str | Path) for each in given):
        return [str(each) for each in given] or None
    return str(given) if isinstance(given, str | Path) else None
