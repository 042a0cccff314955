"""Fails on any circle of imports. import-linter misses those through a package's `__init__`."""

import graphlib
import sys
from pathlib import Path

import grimp

sys.path.insert(0, str(Path.cwd()))
graph = grimp.build_graph("bnb_ray", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    graphlib.TopologicalSorter(imports).prepare()
except graphlib.CycleError as error:
    sys.exit(f"These modules import each other: {' <- '.join(error.args[1])}")
