"""`python -m bnb_ray.analysis.true_fronts`: compute the true fronts afresh and cache them."""

import argparse

from bnb_ray.errors import InputError

from ... import problems
from . import _METHODS, cache


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bnb_ray.analysis.true_fronts",
        description=f"Compute the built-in problems' true fronts afresh, into {cache.folder()}. "
        f"Set {cache.VARIABLE} for another folder.",
    )
    parser.add_argument("names", nargs="*", metavar="PROBLEM", help="default: all of them")
    try:
        chosen = [problems.get(name) for name in parser.parse_args().names or problems.names()]
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
    for problem in chosen:
        front = _METHODS[problem.name](problem)
        assert front is not None, "every method handles its problem's default constants"
        if not cache.write(problem, front):
            fix = f"set {cache.VARIABLE} to another folder"
            parser.exit(1, f"error: cannot write to {cache.folder()}: {fix}\n")
        first, last = (", ".join(f"{value:.7g}" for value in front[row]) for row in (0, -1))
        print(f"{problem.name:<9}{len(front):>8,} points from ({first}) to ({last})")
    print(f"Cached in {cache.folder()}")


if __name__ == "__main__":
    main()
