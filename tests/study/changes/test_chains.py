"""Random chains of changes, in which each run has the one before as `known`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.study.changes.plate import Plate, designs_of
from tests.toys import solve

pytestmark = pytest.mark.usefixtures("quick_surrogate")
CHANGES = {
    "thickest": [3.0, 5.0, 7.0],
    "step": [None, 0.5, 1.0],
    "metals": [("steel",), ("steel", "alloy"), ("titanium", "alloy", "steel")],
    "alloy_stiffness": [70.0, 45.0],
    "limit": [15.0, 40.0, 120.0],
    "objective": ["mass", "cost"],
    "mesh": [2, 8],
    "load": [100.0, 80.0],
}
STEPS = st.lists(st.sampled_from([(k, v) for k in CHANGES for v in CHANGES[k]]), max_size=3)


@settings(max_examples=40)
@given(st.lists(STEPS, min_size=2, max_size=5), st.integers(0, 99), st.sampled_from([6, 25]))
def test_every_front_is_true_and_no_valid_design_is_paid_for_twice(chain, seed, budget):
    plate, result = Plate(step=0.5), None
    # For each design, what its outputs were each time that it was paid for.
    paid = {}
    for changes in chain:
        earlier, plate, calls = plate, plate.but(**dict(changes)), []
        if plate.load != earlier.load:
            # A result that the model has contradicted does not count again if it changes back.
            paid = {}
        result = solve(plate.problem(calls), evaluations=budget, seed=seed, known=result)
        plate.assert_true(result.front)
        log = result.log
        checks = designs_of(log[log["_source"].isin(["check", "repeat"])])
        for design in checks:
            calls.remove(design)
        assert len(checks) <= 12 * len(chain)
        for design in calls:
            assert plate.outputs(*design) not in paid.get(design, []), (design, plate)
            paid.setdefault(design, []).append(plate.outputs(*design))
        used = set(designs_of(result.evaluated))
        for (t, ribs, metal), outputs in paid.items():
            legal = t <= plate.thickest and not (plate.step and (t - 1) % plate.step)
            if legal and metal in plate.metals and plate.outputs(t, ribs, metal) in outputs:
                assert (t, ribs, metal) in used
