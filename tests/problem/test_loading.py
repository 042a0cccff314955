"""Problems from objects, files and modules."""

import subprocess
import sys

import pytest
from pymoo.problems import get_problem

from bnb_ray import InputError, Integer, Problem, Real
from bnb_ray.problem.loading import as_problem, load_problem

JOINT = """\
from bnb_ray import Problem
from bnb_ray import Real

def model(v):
    return {"f": v["x"]}

def make(load=1, grades=()):
    return Problem(lambda v: {"f": load}, {"x": Real(0, 1)}, minimize="f", constants={"g": 9.81})

class Joint(Problem):
    def __init__(self, load):
        super().__init__(lambda v: {"f": load}, {"x": Real(0, 1)}, minimize="f")

problem = make(7)
nothing = lambda: None
"""


def with_model(expression, before=""):
    return (
        f"from bnb_ray import Catalogue, Problem, Real\n{before}\n"
        f"problem = Problem(lambda v: {{'f': {expression}}}, {{'x': Real(0, 1)}}, minimize='f')"
    )


def value(problem):
    return problem.model({"x": 0.5})["f"]


def test_as_problem_passes_ours_and_wraps_pymoos():
    problem = Problem(dict, {"x": Real(0, 1)}, minimize="f")
    assert as_problem(problem) is problem
    assert as_problem(get_problem("bnh")).objectives == ("f1", "f2")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("truss", r"bnb_ray.problems.get\('truss'\)"),
        (type(get_problem("bnh")), r"pass an instance, BNH\(...\)"),
        (value, r"value is not a problem: wrap a model as Problem\("),
        (None, "None is not a problem"),
    ],
)
def test_as_problem_refuses_the_rest(given, message):
    with pytest.raises(InputError, match=message):
        as_problem(given)


def test_our_own_problem_does_not_import_pymoo(write):
    write("joint.py", JOINT)
    script = (
        "import sys; from bnb_ray.problem.loading import load_problem;"
        "load_problem('joint.py:problem'); print('pymoo' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.parametrize(
    ("source", "arguments", "expected", "constants"),
    [
        ("joint.py:problem", {}, 7, {"g": 9.81}),
        ("joint:problem", {}, 7, {"g": 9.81}),
        ("joint.py:make", {}, 1, {"g": 9.81}),
        ("./joint.py:make", {"load": 3}, 3, {"g": 9.81, "load": 3}),
        ("joint:Joint", {"load": 4}, 4, {"load": 4}),
    ],
)
def test_objects_factories_and_classes(write, source, arguments, expected, constants):
    write("joint.py", JOINT)
    problem = load_problem(source, arguments)
    assert (value(problem), problem.constants) == (expected, constants)


def test_pymoo_classes_and_factories(write):
    problem = load_problem("pymoo.problems.multi.zdt:ZDT1", {"n_var": 2}, integers=[1])
    assert problem.variables == {"x1": Real(0, 1), "x2": Integer(0, 1)}
    problem = load_problem("pymoo.problems:get_problem", {"name": "osy"})
    assert (problem.name, problem.constants) == ("OSY", {"name": "osy"})


def test_a_file_elsewhere_finds_its_neighbours_and_catalogue(write):
    write("far/bolts.csv", "size,area\nM4,8\n")
    write("far/parts/steel.py", "STRENGTH = 100")
    before = "from parts import steel\narea = Catalogue('bolts.csv').columns['area'][0]"
    write("far/joint.py", with_model("steel.STRENGTH * area", before))
    assert value(load_problem("far/joint.py:problem")) == 800


def test_a_file_in_a_package_imports_relatively(write):
    write("far/rig/__init__.py", "")
    write("far/rig/steel.py", "STRENGTH = 100")
    write("far/rig/joint.py", with_model("STRENGTH", "from .steel import STRENGTH"))
    assert value(load_problem("far/rig/joint.py:problem")) == 100


def test_files_of_one_name_do_not_mix(write):
    for number, folder in enumerate("ab", start=1):
        write(f"{folder}/eager.py", f"N = {number}")
        write(f"{folder}/lazy.py", f"N = {10 * number}")
        write(f"{folder}/joint.py", with_model("eager.N + __import__('lazy').N", "import eager"))
    assert [value(load_problem(f"{folder}/joint.py:problem")) for folder in "aba"] == [11, 22, 11]
    write("c/joint.py", with_model("0", "import eager"))
    with pytest.raises(InputError, match="No module named 'eager'"):
        load_problem("c/joint.py:problem")


def test_a_neighbour_wins_over_a_module_imported_earlier(write, tmp_path):
    sys.path.insert(0, str(tmp_path))
    write("steel.py", "N = 1")
    write("far/steel.py", "N = 2")
    for folder in (".", "far"):
        write(f"{folder}/joint.py", with_model("steel.N", "import steel"))
    assert value(load_problem("joint.py:problem")) == 1
    assert value(load_problem("far/joint.py:problem")) == 2


def test_a_file_named_like_a_library_does_not_replace_it(write):
    library = sys.modules["numpy"]
    write("numpy.py", with_model("1"))
    assert value(load_problem("numpy.py:problem")) == 1
    assert sys.modules["numpy"] is library


def test_a_file_is_run_afresh_and_not_as_a_script(write):
    for number in (1, 2):
        before = "import argparse\nargparse.ArgumentParser().parse_args()\nassert __name__ == 'j'"
        write("j.py", with_model(number, before))
        assert value(load_problem("j.py:problem")) == number


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("joint.py", {}, "give file.py:name or module:name"),
        ("joint.py:", {}, "give file.py:name or module:name"),
        ("absent.py:problem", {}, "there is no file .*absent.py"),
        ("absent.inner:problem", {}, "there is no module 'absent.inner'"),
        ("joint.py:problme", {}, "joint.py: unknown name 'problme': did you mean 'problem'"),
        ("joint.py:problem", {"load": 1}, "takes no arguments, but got load"),
        ("joint.py:make", {"laod": 1}, r"'laod' \(it takes load, grades\)"),
        ("joint.py:Joint", {}, "missing a required argument: 'load'"),
        ("joint.py:model", {}, "name the Problem rather than its model"),
        ("joint.py:nothing", {}, "gives NoneType"),
    ],
)
def test_wrong_sources(write, source, arguments, message):
    write("joint.py", JOINT)
    with pytest.raises(InputError, match=message):
        load_problem(source, arguments)


@pytest.mark.parametrize("source", ["joint.py:problem", "joint:problem"])
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1\ny = (", r"joint\.py, line 2: SyntaxError"),
        ("x = 1\nimport absent", r"joint\.py, line 2: ModuleNotFoundError"),
        ("import broken", r"broken\.py, line 3: ZeroDivisionError: division by zero"),
        ("import json\njson.loads('')", r"joint\.py, line 2: JSONDecodeError"),
        ("import bnb_ray\nbnb_ray.Real(2, 1)", r"joint\.py, line 2: Real\(2, 1\): .*reversed"),
        ("def problem():\n    raise OSError('a\\nb')", r"joint\.py, line 2: OSError: a b$"),
        ("raise SystemExit(3)", r"joint\.py, line 1: it exits \(3\)"),
        ("x = 1", "defines no 'problem'"),
    ],
)
def test_an_error_in_the_users_code_is_one_line_with_its_place(write, source, code, message):
    write("broken.py", "\n\n1 / 0")
    write("joint.py", code)
    with pytest.raises(InputError, match=message):
        load_problem(source)


def test_an_error_in_a_built_in_problem_names_no_file():
    with pytest.raises(InputError, match=r"^problem\.n=3: give an even number"):
        load_problem("bnb_ray.problems.h1:h1", {"n": 3})
