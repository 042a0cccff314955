"""The command `python -m bnb_ray.run`."""

import gc
import sys

from bnb_ray.cli.command import main

if __name__ == "__main__":
    # Searching the libraries' objects for garbage, as they load and at exit, would take a second.
    gc.set_threshold(100_000)
    code = main(sys.argv[1:])
    gc.freeze()
    sys.exit(code)
