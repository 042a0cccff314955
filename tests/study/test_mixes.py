"""Random mixes of declarations, through a whole run."""

import copy
import tempfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnb_ray import Binary, Catalogue, Choice, Integer, Optimizer, Problem, Real, load
from bnb_ray.analysis import write_report
from bnb_ray.study.campaign.desk import Desk
from tests.toys import BOLTS, solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")
TABLES = ("front", "evaluated", "least_violating", "failures", "nodes", "history")
# Each maker, and some of its values if it can control another variable.
KINDS = [
    (lambda **k: Real(-2, 3, **k), None),
    (lambda **k: Real(1e-9, 1e3, log=True, **k), None),
    (lambda **k: Real(0.1, 0.7, step=0.1, **k), [0.3, 0.4, 0.7]),
    (lambda **k: Integer(1, 5000, log=True, **k), list(range(1, 70))),
    (lambda **k: Integer(3, 12, step=4, **k), [7]),
    (lambda **k: Binary(**k), [1]),
    (lambda size, **k: Choice(["low", "mid", "high"], ordered=True, **k), ["low", "high"]),
    (lambda size, **k: Choice([(1, 2), "plain", 4], **k), [(1, 2), 4]),
    (lambda size, **k: Catalogue(BOLTS, **k), ["M8", "M12"]),
]


@st.composite
def variables(draw):
    made, controllers = {}, {}
    for index in range(draw(st.integers(1, 5))):
        make, values = draw(st.sampled_from(KINDS))
        named = (
            draw(st.lists(st.sampled_from(sorted(controllers)), max_size=2)) if controllers else []
        )
        when = {name: controllers[name] for name in named} or None
        made[f"v{index}"] = variable = make(
            size=draw(st.sampled_from([None, None, 1, 3])), when=when
        )
        if values and not getattr(variable, "size", None):
            controllers[f"v{index}"] = values
    return dict(draw(st.permutations(list(made.items()))))


def share(variable, value):
    """Where in its range a legal value lies."""
    if isinstance(variable, Catalogue):
        assert (value["size"], value["area"]) in zip(BOLTS["size"], BOLTS["area"], strict=True)
        return value["area"] / 100
    if isinstance(variable, Choice):
        return variable.options.index(value) / 2
    assert np.shape(value) == (() if variable.size is None else (variable.size,))
    lower, upper = getattr(variable, "lower", 0), getattr(variable, "upper", 1)
    entries = np.ravel(value).tolist()
    for entry in entries:
        assert type(entry) is type(lower) and lower <= entry <= upper
        if getattr(variable, "step", None):
            assert (Decimal(str(entry)) - Decimal(str(lower))) % Decimal(str(variable.step)) == 0
    scale = np.log if getattr(variable, "log", False) else np.asarray
    return float(np.mean((scale(entries) - scale(lower)) / (scale(upper) - scale(lower))))


class Model:
    """Notes each design, and anything illegal, which the search would take for a mere failure."""

    def __init__(self, variables, vectorized, cheap):
        self.variables, self.vectorized, self.screened = variables, vectorized, cheap
        self.seen, self.illegal, self.resting = [], [], {}

    def active(self, name, v):
        return all(
            self.active(other, v)
            and (v[other]["size"] if isinstance(v[other], dict) else v[other]) in values
            for other, values in (self.variables[name].when or {}).items()
        )

    def room(self, v):
        name = next(name for name in self.variables if self.active(name, v))
        return share(self.variables[name], v[name])

    def outputs(self, v):
        shares = []
        for name, variable in self.variables.items():
            place = share(variable, v[name])
            if self.active(name, v):
                shares.append(place)
            else:
                assert self.resting.setdefault(name, repr(v[name])) == repr(v[name])
        s = np.array(shares)
        return {
            "a": s.sum(),
            "b": -((1 - s) ** 2).sum(),
            "room": s[0],
            "rise": s.mean() * np.arange(1, 3),
            "note": s[-1],
        }

    def each(self, v, function):
        def one(design):
            try:
                return function(design)
            except Exception as error:
                self.illegal.append((design, error))
                raise

        if not self.vectorized:
            return one(v)
        columns = [
            pd.DataFrame(x).to_dict("records") if isinstance(x, dict) else x.tolist()
            for x in v.values()
        ]
        rows = [one(dict(zip(v, design, strict=True))) for design in zip(*columns, strict=True)]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def cheap(self, v):
        return self.each(v, lambda design: {"room": self.room(design)})

    def __call__(self, v):
        def simulated(design):
            outputs = self.outputs(design)
            assert not self.screened or outputs["room"] <= 0.8
            self.seen.append(copy.deepcopy(design))
            return outputs

        return self.each(v, simulated)


@st.composite
def problems(draw, noisy=False):
    declared, vectorized, cheap = draw(variables()), draw(st.booleans()), draw(st.booleans())
    model = Model(declared, vectorized, cheap)
    return Problem(
        model,
        declared,
        minimize=["a"],
        maximize=["b"],
        constraints={"room": (None, 0.8), **({"rise": (None, 1.5)} if draw(st.booleans()) else {})},
        keep=draw(st.sampled_from([[], ["note"], ["rise", "note"]])),
        cheap=model.cheap if cheap else None,
        vectorized=vectorized,
        noisy=noisy and draw(st.booleans()),
    )


def check(problem, result, budget):
    model, stored = problem.model, load(result.folder)
    assert model.illegal == [] and result.run["failures"] == 0
    assert len(model.seen) == len(result.evaluated) == result.evaluations <= budget
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(result, name))
    assert stored.run == result.run
    for name, variable in problem.variables.items():
        column = f"{name}[0]" if getattr(variable, "size", None) else name
        inactive = sum(not model.active(name, design) for design in model.seen)
        assert result.evaluated[column].isna().sum() == inactive


@pytest.mark.parametrize(
    ("run", "examples"),
    [
        ({"evaluations": 300}, 25),
        ({"evaluations": 16, "surrogate": True, "window": 64}, 8),
        ({"evaluations": 300, "algorithm": "paper"}, 15),
        ({"evaluations": 200, "algorithm": "nsga2"}, 15),
    ],
    ids=["bnb", "surrogate", "paper", "nsga2"],
)
@pytest.mark.slow
def test_the_model_sees_legal_values_and_load_gives_the_result(run, examples):
    @settings(max_examples=examples)
    @given(problems(noisy="algorithm" not in run), st.integers(0, 99))
    def holds(problem, seed):
        with tempfile.TemporaryDirectory() as out:
            result = solve(problem, seed=seed, out=out, **run)
            check(problem, result, run["evaluations"])
            assert solve(problem, seed=seed, out=out, **run).front.equals(result.front)
        if len(result.front) and not problem.noisy:
            again = solve(
                problem, start=result.front, evaluations=len(result.front), algorithm="nsga2"
            )
            np.testing.assert_allclose(again.F[0], result.F[0])

    holds()


@settings(max_examples=8)
@given(problems(noisy=True))
@pytest.mark.slow
def test_the_same_holds_when_asked_and_told(problem):
    lab = Model(problem.variables, True, problem.cheap is not None)
    with tempfile.TemporaryDirectory() as out:
        for _ in range(3):
            with Optimizer(problem, evaluations=18, out=out) as optimizer:
                designs = optimizer.ask(6)
                X = [each.design for each in Desk(optimizer._opened()).handed.values()]
                values = (
                    optimizer._opened().encoding.decode(np.reshape(X, (len(X), -1))) if X else {}
                )
                outputs = lab(values) if X else {}
                optimizer.tell(designs.assign(**{k: list(v) for k, v in outputs.items()}))
                result = optimizer.result()
        assert len(result.evaluated) == len(lab.seen) and lab.illegal == []
        assert result.evaluations == 18 or result.status in ("converged", "infeasible")
        for name in TABLES[:-1]:
            pd.testing.assert_frame_equal(getattr(load(out), name), getattr(result, name))


@settings(max_examples=20)
@given(problems())
def test_pymoo_finds_the_same_designs_feasible(problem):
    converted = problem.to_pymoo()
    X = np.random.default_rng(0).uniform(converted.xl, converted.xu, (12, converted.n_var))
    F, G = converted.evaluate(X, return_values_of=["F", "G"])
    assert problem.model.illegal == [] and G.shape == (12, len(problem.constraints))
    outputs = map(problem.model.outputs, problem.model.seen)
    arrays = "rise" in problem.constraints
    good = [
        o["a"] for o in outputs if o["room"] <= 0.8 and not (arrays and o["rise"][1] > 1.5 + 1e-13)
    ]
    assert F[(G <= 0).all(axis=1), 0].tolist() == good


def everything(noisy=False):
    declared = {
        "kind": Choice(["plain", "finned"]),
        "t": Real(0, 1, size=2),
        "fins": Integer(3, 12, step=4, when={"kind": ["finned"]}),
        "leak": Real(1e-9, 1e3, log=True, when={"fins": [7]}),
        "gap": Real(0.1, 0.7, step=0.1),
        "bolt": Catalogue(BOLTS, when={"kind": ["plain"]}),
    }
    model = Model(declared, vectorized=False, cheap=True)
    limits = {"room": (None, 0.8), "rise": (None, 1.5)}
    goals = {"minimize": ["a"], "maximize": ["b"], "constraints": limits, "keep": ["note"]}
    return Problem(model, declared, cheap=model.cheap, noisy=noisy, **goals)


@pytest.mark.parametrize(
    ("noisy", "run"),
    [
        (False, {"evaluations": 1500}),
        (True, {"evaluations": 1000}),
        (False, {"evaluations": 24, "surrogate": True, "window": 48}),
        (False, {"evaluations": 600, "algorithm": "paper"}),
    ],
)
@pytest.mark.slow
def test_all_at_once_is_the_same_on_ray_and_after_any_stop(noisy, run, tmp_path, one_ray):
    whole = solve(everything(noisy), **run)
    assert solve(everything(noisy), workers=2, **run).front.equals(whole.front)
    for share in (0.01, 0.4, 0.9):
        limit = share * run["evaluations"]
        stopped = solve(
            everything(noisy), out=tmp_path, callback=lambda r, n=limit: r.evaluations > n, **run
        )
        assert stopped.evaluations > limit
    resumed = solve(everything(noisy), out=tmp_path, **run)
    assert resumed.front.equals(whole.front) and unnumbered(resumed).equals(unnumbered(whole))


@pytest.mark.slow
def test_the_report_shows_them(tmp_path):
    solve(everything(), evaluations=600, out=tmp_path / "run")
    write_report(tmp_path / "run", out=tmp_path / "report")
    page = next((tmp_path / "report").glob("*.html")).read_text(encoding="utf-8")
    assert all(text in page for text in ("t[1]", "rise[1]", "note", "kind = finned"))
