"""The command `python -m bnb_ray.analysis FOLDER...`."""

import argparse
import contextlib
import functools
import io
import re
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from bnb_ray.analysis.text import plain
from bnb_ray.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: see --help")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _Parser(
        prog="python -m bnb_ray.analysis",
        description="Explain one run, or compare several, in report.html, tables/ and figures/.",
        epilog="example: python -m bnb_ray.analysis results/amp --tolerance R1=5%",
    )
    parser.add_argument(
        "folders", nargs="+", metavar="FOLDER", help="a run, or a folder with runs at any depth"
    )
    parser.add_argument(
        "--reference",
        metavar="FILE",
        help="a front to measure against: CSV, Parquet or xlsx with a column per objective, or "
        "npy (default: a built-in problem's true front, else the merged best of the runs)",
    )
    parser.add_argument(
        "--out",
        metavar="FOLDER",
        help="where to write (default: the folder given, or the nearest that holds them all)",
    )
    parser.add_argument(
        "--tolerance",
        "--tolerances",
        action="append",
        default=[],
        metavar="NAME=SIZE",
        help="how far a variable scatters to either side when the design is built, like t=0.1 or "
        "R1=5%%; it adds each design's pass rate. Repeat it, or give several with commas between",
    )
    parser.add_argument(
        "--watch",
        action="store_true",
        help="keep the report up to date until the run has finished, or until Ctrl-C",
    )
    try:
        report = _write(parser.parse_intermixed_args(arguments))
    except InputError as error:
        print(f"error: {plain(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    print(f"Wrote {plain(report)}, and tables/ and figures/ beside it.")
    return 0


def _write(given: argparse.Namespace) -> Path:
    tolerances = _tolerances(given.tolerance)

    from rich.console import Console

    from bnb_ray.analysis.report.outputs import write_outputs
    from bnb_ray.analysis.report.watching import watch

    write = functools.partial(write_outputs, given.folders, given.reference, given.out)

    def update() -> None:
        report = write(Console(quiet=True), tolerances, watched=True)
        print(f"{time.strftime('%H:%M:%S')} Updated {plain(report)}", flush=True)

    if given.watch:
        # Ctrl-C or `kill` ends the watching. The final report is then written.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            watch(given.folders, update)
    return write(Console(), tolerances)


def _tolerances(words: Sequence[str]) -> dict[str, float | str]:
    tolerances: dict[str, float | str] = {}
    # A comma separates two tolerances only after a size, since a name may contain a comma.
    for pair in (each for word in words for each in re.findall(r"(.*?=[^,=]*|.+)(?:,|$)", word)):
        name, _, size = (part.strip() for part in pair.rpartition("="))
        if not name:
            raise InputError(
                f"--tolerance {pair}: write NAME=SIZE with a decimal point, like t=0.1 or R1=5%"
            )
        if tolerances.setdefault(name, size) != size:
            raise InputError(f"--tolerance gives {name} two sizes: keep one")
    return tolerances


if __name__ == "__main__":
    # A user's name for a problem may not fit the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    sys.exit(main())
