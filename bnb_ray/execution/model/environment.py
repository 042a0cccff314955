"""The environment variables of the model's process."""

import os
import sys

# These are set on our own nodes: the user's home, since Ray is given a private one, and the folder
# through which the model's printed output is passed on.
REAL_HOME, OUTPUT_FOLDER = "BNB_RAY_REAL_HOME", "BNB_RAY_OUTPUT_FOLDER"
# The number of CPUs for an evaluation, and a token that marks every process which one model's
# process starts.
CPUS, MARK = "BNB_RAY_CPUS", "BNB_RAY_MODEL"
THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def thread_counts(cpus: int | None) -> dict[str, str]:
    """The variables that set each library's number of threads to `cpus`.

    If `cpus` is None, a library gets what the user set for it, or else for OpenMP, or else 1.
    """
    if cpus is not None:
        return dict.fromkeys(THREAD_COUNTS, str(cpus))
    # OpenMP takes a list, with a count for each level of nesting.
    usual = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0] or "1"
    return {name: os.environ.get(name) or usual for name in THREAD_COUNTS}


def inherited() -> dict[str, str]:
    """This process's environment variables, with the user's own home restored."""
    variables = dict(os.environ)
    if REAL_HOME in variables:
        variables["USERPROFILE" if sys.platform == "win32" else "HOME"] = variables.pop(REAL_HOME)
    return variables
