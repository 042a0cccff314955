"""True fronts on disk. The cache only saves time: whatever is wrong with it counts as a miss.

A file holds a digest and then the front's float64 values. The digest covers those values, the
problem's name and constants, and the code and tables behind the front, so a damaged file and a
stale one fail the same check.
"""

import contextlib
import functools
import hashlib
import os
import uuid
from pathlib import Path

import numpy as np
import platformdirs

from bnb_ray.arrays import Floats
from bnb_ray.problem.problem import Problem

from ... import problems

VARIABLE = "BNB_RAY_CACHE"
DIGEST_BYTES = hashlib.sha256().digest_size
STORED_TYPE = "<f8"


def folder() -> Path:
    root = os.environ.get(VARIABLE) or platformdirs.user_cache_dir("bnb-ray", appauthor=False)
    return Path(root) / "true_fronts"


def read(problem: Problem) -> Floats | None:
    try:
        content = _path(problem).read_bytes()
    except OSError:
        return None
    digest, values = content[:DIGEST_BYTES], content[DIGEST_BYTES:]
    if digest != _digest(problem, values):
        return None
    return np.frombuffer(values, STORED_TYPE).astype(float).reshape(-1, len(problem.objectives))


def write(problem: Problem, front: Floats) -> bool:
    """Store `front` atomically, and say whether that worked."""
    path, values = _path(problem), front.astype(STORED_TYPE).tobytes()
    partial = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(_digest(problem, values) + values)
        partial.replace(path)
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    return True


def _path(problem: Problem) -> Path:
    return folder() / f"{problem.name}-{hashlib.sha256(_identity(problem)).hexdigest()[:16]}.bin"


def _identity(problem: Problem) -> bytes:
    return repr((problem.name, sorted(problem.constants.items()))).encode()


def _digest(problem: Problem, values: bytes) -> bytes:
    return hashlib.sha256(_source_digest() + _identity(problem) + values).digest()


@functools.cache
def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for package in (Path(__file__).parent, Path(problems.__file__).parent):
        for path in sorted([*package.glob("*.py"), *package.glob("*.csv")]):
            digest.update(path.read_bytes())
    return digest.digest()
