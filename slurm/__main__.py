"""`python -m bnb_ray.slurm [FILE]` writes out the submission script."""

import argparse
import os
import re
import shlex
import sys
from pathlib import Path

from bnb_ray.cli.jobs import reported
from bnb_ray.errors import InputError

SCRIPT = Path(__file__).with_name("run.sbatch")


def script() -> str:
    """The script, with this shell's site settings as defaults, as `sbatch` may export none."""
    text, given = SCRIPT.read_text(), dict(os.environ)
    if given.get("SBATCH_EXPORT", "ALL").partition(",")[0].upper() != "ALL" and not given.get(
        "BNB_RAY_SETUP"
    ):
        given.setdefault("BNB_RAY_PYTHON", sys.executable)
    names = [name for name in re.findall(r"^#  +(BNB_RAY_\w+)", text, re.M) if given.get(name)]
    lines = [f"[[ -v {name} ]] || export {name}={shlex.quote(given[name])}\n" for name in names]
    return text.replace("arguments=()\n", "".join([*lines, "arguments=()\n"]), 1)


def write_script(target: Path) -> int:
    if str(target) == "-":
        print(script(), end="")
        return 0
    if target.is_dir():
        target /= SCRIPT.name
    if target.exists() and target.read_bytes() != script().encode():
        raise InputError(f"{target} exists and differs: remove it, or name another file")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(script().encode())
    print(f"Wrote {target}. Submit it like this:", file=sys.stderr)
    print(f"  sbatch --nodes=4 --cpus-per-task=32 {target} problem=truss", file=sys.stderr)
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m bnb_ray.slurm", description="Write out the SLURM submission script."
    )
    parser.add_argument(
        "file", nargs="?", type=Path, default=Path(SCRIPT.name), help="default run.sbatch; - prints"
    )
    sys.exit(reported(lambda: write_script(parser.parse_args().file)))
