"""Test problems that others wrote, split into a part to develop on and a part only to report.

COCO's `bbob-biobj-mixint` is by Tušar, Brockhoff and Hansen (2019). The others are pymoo's.
"""

import numpy as np

from bnb_ray import Integer, Problem, Real
from bnb_ray.problem.loading import as_problem

# Each of COCO's functions is taken once, in its first instance, and the sizes take turns.
_COCO = {f"coco{(5, 10, 20)[(k - 1) // 3 % 3]}_f{k}": k % 3 == 1 for k in range(1, 93)}
_PYMOO = [
    *(f"zdt{k}" for k in (1, 2, 3, 4, 6)),
    *(f"dtlz{k}" for k in range(1, 8)),
    *(f"wfg{k}" for k in range(1, 10)),
    *(f"mw{k}" for k in range(1, 15)),
    *(f"ctp{k}" for k in range(1, 9)),
    *("bnh", "carside", "kursawe", "osy", "srn", "tnk", "truss2d", "welded_beam"),
]
_PYMOO_DEVELOPED = (
    "zdt1 zdt4 dtlz1 dtlz2 dtlz7 wfg1 wfg4 wfg9 mw1 mw5 mw8 mw11 ctp2 ctp6 osy welded_beam carside"
)
DEVELOPED = [name for name, developed in _COCO.items() if developed] + _PYMOO_DEVELOPED.split()
HELD_OUT = [name for name in (*_COCO, *_PYMOO) if name not in DEVELOPED]


def family(name: str) -> str:
    return f"COCO, {name[4:].partition('_')[0]} variables" if name.startswith("coco") else "pymoo"


def problem(name: str) -> Problem:
    if name.startswith("coco"):
        return _coco(*map(int, name[4:].split("_f")))
    from pymoo.problems import get_problem

    sizes = {"wfg": {"n_var": 12, "n_obj": 3}, "ctp": {"n_var": 10}}
    return as_problem(get_problem(name, **sizes.get(name[:3], {})))


def _coco(size: int, function: int) -> Problem:
    import cocoex

    options = f"dimensions:{size} function_indices:{function}"
    suite = cocoex.Suite("bbob-biobj-mixint", "instances:1", options)
    coco = suite[0]

    def model(v, _owner=suite):
        F = np.array([coco(x) for x in np.column_stack(list(v.values())).astype(float)])
        return {"f1": F[:, 0], "f2": F[:, 1]}

    # The suite's own region of interest for the reals is [-5, 5].
    variables = {
        f"x{k}": Integer(0, int(upper)) if k < coco.number_of_integer_variables else Real(-5, 5)
        for k, upper in enumerate(coco.upper_bounds)
    }
    return Problem(model, variables, minimize=["f1", "f2"], vectorized=True)
