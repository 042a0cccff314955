"""The result files. Format 3 added the log and the column `_id` to them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.storage.log.records import known_in


def ids_for(evaluated: Any, run: Mapping[str, Any]) -> Ints:
    """Ids for the rows of `evaluated`: negative for known rows, and from 1 up for the others.

    An `Optimizer` did not store the ids of the designs that it was told. Those get negative ids
    too, so that none can be mistaken for the id under which another design was handed out.
    """
    known = int(known_in(evaluated).sum())
    others = np.arange(len(evaluated) - known)
    return np.concatenate(
        [np.arange(-known, 0), -known - 1 - others if was_told(run) else others + 1]
    )


def was_told(run: Mapping[str, Any]) -> bool:
    """Whether an `Optimizer` took part in the run, which shows in evaluations that have no host."""
    return bool(sum(json.loads(run.get("hosts") or "{}").values()) < run["evaluations"])
