"""`python -m bnb_ray.slurm [FILE]` writes out the submission script."""

import argparse
import sys
from pathlib import Path

from bnb_ray.cli.jobs import reported
from bnb_ray.errors import InputError

SCRIPT = Path(__file__).with_name("run.sbatch")


def write_script(target: Path) -> int:
    if str(target) == "-":
        print(SCRIPT.read_text(), end="")
        return 0
    if target.is_dir():
        target /= SCRIPT.name
    if target.exists() and target.read_bytes() != SCRIPT.read_bytes():
        raise InputError(f"{target} exists and differs: remove it, or name another file")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(SCRIPT.read_bytes())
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
