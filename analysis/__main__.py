"""The command `python -m bnb_ray.analysis FOLDER...`."""

import argparse
import io
import signal
import sys
from collections.abc import Sequence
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
        description="Compare runs: print their table, and write report.html, tables/ and figures/.",
        epilog="example: python -m bnb_ray.analysis results/sweep",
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
    try:
        given = parser.parse_intermixed_args(arguments)

        from rich.console import Console

        from bnb_ray.analysis.report.outputs import write_outputs

        report = write_outputs(given.folders, given.reference, given.out, Console())
    except InputError as error:
        print(f"error: {plain(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    print(f"Wrote {plain(report)}, and tables/ and figures/ beside it.")
    return 0


if __name__ == "__main__":
    # A user's name for a problem may not fit the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    sys.exit(main())
