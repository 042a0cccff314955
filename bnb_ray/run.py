"""The command `python -m bnb_ray.run`."""

import gc
import sys

from bnb_ray.cli.command import main
from bnb_ray.execution.streams import forgive_write_errors

if __name__ == "__main__":
    # Garbage collection over the libraries' objects, as they load and at exit, would take a second.
    gc.set_threshold(100_000)
    forgive_write_errors()
    code = main(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
