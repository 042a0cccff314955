import functools
import itertools

import moocore
import numpy as np
import pytest
from scipy.optimize import minimize

from bnb_ray import InputError, problems
from bnb_ray.analysis.true_fronts import attainable, is_discrete, true_front
from bnb_ray.problem.evaluation.evaluator import Evaluator
from tests.problems.fronts import lead_over, random_designs

TWO_OBJECTIVES = [(name, {}) for name in problems.names() if name != "t5"]
OTHER_CONSTANTS = [
    ("gear", {"ratio": 3.1416, "min_teeth": 9, "max_teeth": 80}),
    ("bearing", {"axial_load": 2500, "moment_y": -1e5, "life": 5000, "max_position": 150}),
    ("coupling", {"min_torque": 2000, "max_diameter": 20, "max_radius": 150}),
    ("brake", {"min_width": 33, "max_length": 60, "min_torque": 40_000}),
    ("tong", {"x3_coefficient": 9}),
    ("tong", {"x3_coefficient": -3}),
    ("h1", {"n": 2, "m": 6}),
]


@pytest.fixture(autouse=True, scope="module")
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BNB_RAY_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("gear", (2.700857e-12, 49), (0.732258, 12)),
        ("bearing", (1393.4995, 40100), (2100.6889, 22400)),
        ("coupling", (1.230885, 1.023846), (7.390318, 0.633846)),
        ("brake", (0.1274, 16.654925), (2.793, 2.071040)),
        ("truss", (8.575974, 36.970563), (124.639610, 2.264704)),
        ("mela", (-8.5, 4), (12, -9)),
        ("tong", (-57, 91), (-8.032645, -24.009091)),
        ("t6", (-3, np.exp(2)), (2, np.exp(-2) - 1)),
        ("t9", (-3, 11), (3, 5)),
        ("h1", (-4 - np.sqrt(2), 8), (8, -4 - np.sqrt(2))),
        ("ti20", (-3, 1), (1, -3)),
    ],
)
def test_ends(name, first, last):
    assert true_front(name)[[0, -1]] == pytest.approx(np.array([first, last]), rel=5e-7, abs=0)


def test_discrete_fronts_and_their_sizes():
    sizes = {name: len(true_front(name)) for name in problems.names() if is_discrete(name)}
    assert sizes == {"gear": 28, "bearing": 6, "coupling": 41}
    with pytest.raises(InputError, match="unknown problem 'gears'"):
        is_discrete("gears")


@pytest.mark.parametrize(("name", "constants"), TWO_OBJECTIVES + OTHER_CONSTANTS)
def test_sorted_evenly_spaced_and_not_passed_by_a_sample(name, constants):
    front = true_front(name, constants)
    assert (np.diff(front, axis=0) * [1, -1] > 0).all()
    if not is_discrete(name):
        steps = np.linalg.norm(np.diff(front, axis=0), axis=1)
        assert len(front) == pytest.approx(100_000, rel=0.01)
        assert np.percentile(steps, [1, 99]) == pytest.approx(np.median(steps), rel=0.02)
    F, is_feasible = attainable(name, constants, count=2001)
    assert F.shape == (2001, 2)
    assert is_feasible.sum() > 200
    assert lead_over(front, F[is_feasible]) < 1e-10


def test_gear_equals_plain_enumeration():
    evaluate = Evaluator(problems.get("gear", ratio=2.718, max_teeth=30))
    X = np.array(list(itertools.product(range(12, 31), repeat=4)), dtype=float)
    expected = np.unique(moocore.filter_dominated(evaluate.space.F(evaluate(X).rows)), axis=0)
    assert np.array_equal(true_front("gear", {"ratio": 2.718, "max_teeth": 30}), expected)


def locally_best(evaluate, start, target, scale):
    """The objectives that most better `target`, with the integers of `start`, by SLSQP."""
    space = evaluate.space
    low, span = space.lower[space.reals], (space.upper - space.lower)[space.reals]

    @functools.cache
    def row(shares):
        design = start.copy()
        design[space.reals] = low + span * shares
        return evaluate(design[None]).rows[0]

    def margins(z):
        found = row(tuple(z[:-1]))
        C = space.C(found)
        both = np.concatenate([C - space.constraint_lower, space.constraint_upper - C])
        return np.append(both[np.isfinite(both)], z[-1] - (space.F(found) - target) / scale)

    solved = minimize(
        lambda z: z[-1],
        np.append((start[space.reals] - low) / span, 1),
        method="SLSQP",
        bounds=[(0, 1)] * len(low) + [(None, None)],
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-13, "maxiter": 60},
    )
    found = row(tuple(solved.x[:-1]))
    return space.F(found) if found[-1] < 1e-9 else np.full(len(target), np.inf)


@pytest.mark.parametrize(
    ("name", "constants"),
    [case for case in TWO_OBJECTIVES + OTHER_CONSTANTS if case[0] in ("brake", "tong")]
    + [("truss", {}), ("mela", {})],
)
def test_a_local_solver_reaches_the_front_and_gets_no_further(name, constants):
    evaluate, front = Evaluator(problems.get(name, **constants)), true_front(name, constants)
    space, scale = evaluate.space, np.ptp(front, axis=0)
    rows = evaluate(random_designs(space, 100_000)).rows
    # Near misses serve as starts too: an assignment's feasible set may have no volume.
    rows = rows[rows[:, -1] < 0.1]
    for target in front[[9_000, 37_000, 71_000, 95_000]]:
        ranked = space.X(rows)[np.argsort(((space.F(rows) - target) / scale).max(axis=1))]
        firsts = np.sort(np.unique(ranked[:5000, space.integers], axis=0, return_index=True)[1])
        for start in ranked[firsts]:
            shortfall = ((locally_best(evaluate, start, target, scale) - target) / scale).max()
            if shortfall < 1e-9:
                break
        assert abs(shortfall) < 1e-9


@pytest.mark.parametrize("constants", [{}, OTHER_CONSTANTS[1][1]])
def test_a_local_solver_finds_the_same_lightest_bearings(constants):
    evaluate, front = (
        Evaluator(problems.get("bearing", **constants)),
        true_front("bearing", constants),
    )
    table = evaluate.encoding.tables["bearing1"]
    costs = table["dynamic_load_n"][:, None] + table["dynamic_load_n"]
    matched = table["outer_mm"][:, None] == table["outer_mm"]
    for mass, cost in front:
        # With cost to spare, only the mass is pressed.
        target = np.array([mass, 2 * cost])
        starts = [np.array([*pair, 120.0, 120]) for pair in np.argwhere(matched & (costs == cost))]
        lightest = min(locally_best(evaluate, start, target, target)[0] for start in starts)
        assert lightest == pytest.approx(mass, rel=1e-9)


def test_t5_is_the_undominated_part_of_five_spheres():
    front = true_front("t5")
    centres = np.array([(y, -y, y * y) for y in range(-2, 3)])
    on_sphere = np.abs(np.linalg.norm(front[:, None] - centres, axis=2) - 1) < 1e-12
    assert on_sphere.any(axis=1).all()
    assert (on_sphere.sum(axis=0) > 15_000).all()
    assert front.min(axis=0) == pytest.approx([-3, -3, -1])
    assert (np.diff(front[:, 0]) >= 0).all()
    F, is_feasible = attainable("t5")
    assert moocore.is_nondominated(np.vstack([front, F[is_feasible]]))[: len(front)].all()


@pytest.mark.parametrize(
    ("name", "constants"),
    [
        ("gear", {"max_teeth": 1000}),
        ("bearing", {"load_y": 0, "load_z": 0}),
        ("brake", {"max_pressure": 0.2}),
        ("brake", {"max_temperature": 0.1}),
        ("tong", {"x3_coefficient": 1e6}),
        ("h1", {"m": 1000}),
    ],
)
def test_constants_beyond_the_method_give_none(name, constants):
    assert true_front(name, constants) is None


@pytest.mark.parametrize(
    ("name", "constants"),
    [
        ("bearing", {"min_bore1": 100}),
        ("bearing", {"life": 1e12}),
        ("coupling", {"max_radius": 55}),
        ("brake", {"max_length": 5}),
        ("brake", {"min_torque": 1e6}),
    ],
)
def test_an_infeasible_problem_has_an_empty_front(name, constants):
    assert true_front(name, constants).shape == (0, 2)
    assert not attainable(name, constants, count=200).feasible.any()


def test_the_attainable_sample_repeats_and_checks_its_count():
    first, second = (attainable("t9", count=100) for _ in range(2))
    assert np.array_equal(first.F, second.F)
    assert attainable("t9", count=1).F.shape == (1, 2)
    with pytest.raises(InputError, match="count=0: give a whole number"):
        attainable("t9", count=0)
