"""What the search makes of `when`."""

import numpy as np
import pytest

from bnb_ray import Choice, Integer, Problem, Real
from tests.toys import Watched, solve, unnumbered


def sink_model(v):
    finned = v["kind"] == "finned"
    extra = np.where(finned, v["fins"] * v["height"], 0.3 * v["pins"] * (v["kind"] == "pinned"))
    return {"mass": v["base"] + extra, "heat": 10 / (v["base"] + (1 + 0.2 * finned) * extra)}


def sink(model, reals):
    variables = {
        "fins": Integer(2, 9, when={"kind": "finned"}),
        "height": Real(1, 2, step=None if reals else 0.25, when={"kind": "finned"}),
        "pins": Integer(1, 20, when={"kind": "pinned"}),
        "base": Real(1, 2, step=None if reals else 0.125),
        "kind": Choice(["plain", "finned", "pinned"]),
    }
    return Problem(model, variables, minimize=["mass", "heat"], vectorized=True)


@pytest.mark.parametrize("budget", [300, 549, 2000])
def test_designs_that_differ_only_where_they_are_inactive_are_one(budget):
    model = Watched(sink_model)
    result = solve(sink(model, reals=False), evaluations=budget)
    assert len(model.designs.drop_duplicates()) == min(budget, 9 * (1 + 8 * 5 + 20))
    assert (result.status == "enumerated") == (budget >= 549) and result.evaluations <= 549 + 4


def test_the_tree_branches_on_the_controller_first_and_never_on_what_is_inactive():
    result = solve(sink(sink_model, reals=True), evaluations=8000)
    nodes = result.nodes
    assert set(nodes["branch"][nodes["depth"] == 1]) == {
        "kind = plain",
        "kind = finned",
        "kind = pinned",
    }
    assert (nodes["lower.kind"][nodes["branch"].str.startswith("fins")] == 1).all()
    assert (nodes["lower.kind"][nodes["branch"].str.startswith("pins")] == 2).all()
    assert nodes["depth"].max() > 1 and unnumbered(result).duplicated().mean() < 0.03
    front = result.front
    assert front["fins"].isna().equals(front["kind"] != "finned") and front["fins"].dtype == "Int64"
