"""Keeping the linear algebra of a fit on one thread."""

import contextlib
import functools
import sys
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Within this, or in a function that it decorates, BLAS uses one thread.

    The last bits of a result then do not depend on how many cores the machine has. It is also
    several times quicker on a busy machine, where threads would mostly wait for each other.
    """
    with _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _libraries(_with_scipy: bool) -> ThreadpoolController:
    """The loaded libraries. Finding them is slow, so it is done again only for SciPy's own."""
    return ThreadpoolController()
