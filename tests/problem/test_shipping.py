"""Problems sent to a fresh process that has another path and working folder."""

import json
import shutil
import subprocess
import sys
import threading

import pytest

from bnb_ray import InputError, Problem, Real
from bnb_ray.execution.shipping.packing import packed
from bnb_ray.problem.loading import load_problem

WORKER = """
import json, pathlib, sys
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.execution.shipping.packing import unpacked

values = []
for file in sys.argv[1:]:
    evaluator = Evaluator(unpacked(pathlib.Path(file).read_bytes()))
    rows, failures, *_ = evaluator(evaluator.space.upper[None])
    assert not failures, failures
    values.append(evaluator.space.F(rows)[0, 0])
print(json.dumps({"values": values, "pandas": "pandas" in sys.modules}))
"""
ENDING = """
from bnb_ray import Problem
from bnb_ray import Real
problem = Problem(model, {"x": Real(0, 2)}, minimize="f")
"""


@pytest.fixture
def worker(tmp_path_factory):
    def worker(*parcels):
        folder = tmp_path_factory.mktemp("worker")
        files = [folder / str(number) for number in range(len(parcels))]
        for file, parcel in zip(files, parcels, strict=True):
            file.write_bytes(parcel)
        command = [sys.executable, "-c", WORKER, *files]
        return json.loads(subprocess.check_output(command, cwd=folder))

    return worker


@pytest.fixture
def pack(write):
    def pack(folder, model, **neighbours):
        for name, source in neighbours.items():
            write(f"{folder}/{name}.py", source)
        file = write(f"{folder}/joint.py", model)
        file.write_text(file.read_text() + ENDING)
        return packed(load_problem(f"{file}:problem"))

    return pack


def doubled(v):
    return {"f": 2 * v["x"]}


def test_functions_lambdas_closures_and_notebook_cells(worker):
    load = 5
    cell = {"__name__": "__main__"}
    exec("import math\nK = 7\ndef model(v): return {'f': K * math.floor(v['x'])}", cell)
    models = [doubled, lambda v: {"f": load * v["x"]}, cell["model"]]
    parcels = [packed(Problem(model, {"x": Real(0, 2)}, minimize="f")) for model in models]
    assert worker(*parcels)["values"] == [4, 10, 14]


def test_a_loaded_file_travels_whole_and_needs_no_pandas(write, worker, tmp_path):
    write("far/parts/steel.py", "STRENGTH = 100")
    write(
        "far/joint.py",
        """
        import dataclasses, enum, functools
        import pandas
        import parts.steel
        from bnb_ray import Catalogue
        from bnb_ray import Problem

        class Grade(enum.Enum):
            HIGH = 3

        @dataclasses.dataclass
        class Rig:
            grade: Grade

        @functools.cache
        def factorial(n):
            return n * factorial(n - 1) if n else 1

        def model(v):
            extra = factorial(Rig(Grade.HIGH).grade.value)
            return {"f": parts.steel.STRENGTH * v["bolt"]["area"] + extra}

        bolts = Catalogue(pandas.DataFrame({"size": ["M4"], "area": [8]}))
        problem = Problem(model, {"bolt": bolts}, minimize="f")
        """,
    )
    parcel = packed(load_problem("far/joint.py:problem"))
    shutil.rmtree(tmp_path / "far")
    assert worker(parcel) == {"values": [806], "pandas": False}


def test_one_worker_takes_several_problems_in_turn(pack, worker):
    model = "import eager\ndef model(v):\n    import lazy\n    return {'f': eager.N + lazy.n()}"
    lazy = "import eager\ndef n(): return {} * eager.N"
    a = pack("a", model, eager="N = 1", lazy=lazy.format(10))
    b = pack("b", model, eager="N = 2", lazy=lazy.format(100))
    assert worker(a, b, a)["values"] == [11, 202, 11]


def test_modules_keep_their_state_and_share_it_with_their_functions(pack, worker):
    parcel = pack(
        "a",
        """
        import sim
        sim.load = 10
        def model(v):
            sim.length = v["x"]
            return {"f": sim.run()}
        """,
        sim="import units\nload = length = 0\ndef run(): return load * length * units.KILO",
        units="import sim\nKILO = 1000",
    )
    assert worker(parcel)["values"] == [20_000]


def test_a_module_that_cannot_be_pickled_is_imported(pack, worker):
    sim = "import threading\nlock = threading.Lock()\ndef run():\n    with lock: return {}"
    model = "import sim\ndef model(v): return {'f': sim.run()}"
    parcels = [pack(folder, model, sim=sim.format(n)) for n, folder in enumerate("ab")]
    assert worker(*parcels)["values"] == [0, 1]


def test_a_script_with_neighbours_data_and_a_library_on_its_path(write, worker, tmp_path):
    write("load.txt", "5")
    write("library/fatigue.py", "def life(): return 100")
    write("scripts/steel.py", "def strength(): return 3")
    script = write(
        "scripts/study.py",
        """
        import pathlib, sys
        sys.path.append("library")
        import fatigue, steel
        from pymoo.core.problem import ElementwiseProblem
        from bnb_ray import Problem
        from bnb_ray.execution.shipping.packing import packed

        class Beam(ElementwiseProblem):
            def _evaluate(self, x, out):
                load = int(pathlib.Path("load.txt").read_text())
                out["F"] = load * steel.strength() * fatigue.life() + x[0]

        problem = Problem.from_pymoo(Beam(n_var=1, xl=0, xu=2))
        sys.stdout.buffer.write(packed(problem))
        """,
    )
    assert worker(subprocess.check_output([sys.executable, script]))["values"] == [1502]


def test_an_unpicklable_model_names_the_cause_and_the_fix():
    lock = threading.Lock()
    problem = Problem(lambda v: {"f": lock.locked()}, {"x": Real(0, 1)}, minimize="f", name="rig")
    with pytest.raises(InputError, match=r"'rig' cannot be sent .*_thread\.lock.*workers=0"):
        packed(problem)
