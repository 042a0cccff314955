import numpy as np
import pytest

from bnb_ray import InputError
from bnb_ray.settings import Effort, checked_settings, tuning_names


@pytest.mark.parametrize(
    ("key", "given", "value"),
    [
        ("evaluations", 1e5, 100_000),
        ("evaluations", "2.5e3", 2500),
        ("evaluations", np.int32(7), 7),
        ("seed", 2**63 - 1, 2**63 - 1),
        ("time_limit", 90, 90.0),
        ("time_limit", "90", 90.0),
        ("time_limit", "1h30m", 5400.0),
        ("time_limit", "1.5h", 5400.0),
        ("time_limit", "2d 5min 3s", 173_103.0),
        ("time_limit", "12:00:00", 43_200.0),
        ("time_limit", "1-00:30:00", 88_200.0),
    ],
)
def test_values_are_read_as_people_type_them(key, given, value):
    checked = getattr(checked_settings({key: given}), key)
    assert (checked, type(checked)) == (value, type(value))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"evaluations": -5}, "evaluations=-5: give a whole number, 1 or more"),
        ({"evaluations": 0}, "1 or more"),
        ({"evaluations": 10.5}, "whole number"),
        ({"evaluations": float("nan")}, "whole number"),
        ({"evaluations": True}, "whole number"),
        ({"evaluations": 1e30}, "too large"),
        ({"seed": None}, "seed=None"),
        ({"workers": -1}, "0 or more"),
        ({"time_limit": "soon"}, "like 1h30m"),
        ({"time_limit": "1:30"}, "like 1h30m"),
        ({"time_limit": 0}, "positive time"),
        ({"tracing": "no"}, "true or false"),
        ({"algorithm": "nsga"}, "did you mean 'nsga2'"),
        ({"evaluation": 5}, "did you mean 'evaluations'"),
        ({"tuning": "truss7"}, "did you mean 'truss_7'"),
        ({"tuning": {"leaf": {"pop": 5}}}, "unknown key 'tuning.leaf.pop'"),
        ({"tuning": {"leaf": {"population": 1}}}, "tuning.leaf.population=1"),
        ({"tuning": {"leaf": 5}}, "set tuning.leaf.population"),
        ({"workers": 0, "address": "auto"}, "remove one of the two"),
        ({"record": True}, "set out"),
    ],
)
def test_bad_values_are_refused_in_one_line(given, message):
    with pytest.raises(InputError, match=message) as raised:
        checked_settings(given)
    assert "\n" not in str(raised.value)


def test_every_named_tuning_loads():
    tunings = {name: checked_settings({"tuning": name}).tuning for name in tuning_names()}
    assert len(tunings) == 1 + 7 + 13
    assert tunings["brake_6"].leaf == Effort(100, 800, 500)
