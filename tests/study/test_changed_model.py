"""A folder's results are never returned or extended for another model."""

import numpy as np
import pytest

from bnb_ray import Choice, InputError, Problem, Real
from bnb_ray.study.display.forecast import recheck_cost
from tests.toys import Watched, beam, beam_model, solve


class Tariff:
    """Its data is in a file, and in its own state."""

    def __init__(self, file):
        self.file, self.rates = file, {"weld": 1.0}

    def __call__(self, v):
        outputs = beam_model(v)
        return {
            **outputs,
            "mass": outputs["mass"] * float(self.file.read_text()) + self.rates["weld"],
        }


@pytest.mark.parametrize("budget", [100, 150], ids=["finished", "continued"])
@pytest.mark.parametrize("change", ["file", "state"])
def test_changed_data_is_refused(change, budget, workers, tmp_path):
    (tmp_path / "price").write_text("2")
    model, settings = Tariff(tmp_path / "price"), {"out": tmp_path / "run", "workers": workers}
    first = solve(beam(model), evaluations=100, **settings)
    assert solve(beam(model), evaluations=100, **settings).front.equals(first.front)
    if change == "file":
        (tmp_path / "price").write_text("2.001")
    else:
        model.rates["weld"] = 1.5
    with pytest.raises(InputError, match="the model changed: 'mass' was"):
        solve(beam(model), evaluations=budget, **settings)


def test_a_finished_run_without_its_checkpoint_is_checked_by_its_front(tmp_path):
    (tmp_path / "price").write_text("2")
    problem = beam(Tariff(tmp_path / "price"))
    first = solve(problem, evaluations=100, out=tmp_path / "run")
    (tmp_path / "run" / "checkpoint.parquet").unlink()
    assert solve(problem, evaluations=100, out=tmp_path / "run").front.equals(first.front)
    (tmp_path / "price").write_text("3")
    with pytest.raises(InputError, match="the model changed"):
        solve(problem, evaluations=100, out=tmp_path / "run")


@pytest.mark.parametrize("alloy", "abcdefgh")
def test_a_change_to_any_one_option_is_seen(alloy, tmp_path):
    prices = dict(zip("abcdefgh", range(1, 9), strict=True))
    problem = Problem(
        lambda v: {"cost": prices[v["alloy"]] * v["t"], "sag": 1 / v["t"]},
        {"alloy": Choice(list(prices)), "t": Real(1, 2)},
        minimize=["cost", "sag"],
    )
    solve(problem, evaluations=300, out=tmp_path)
    prices[alloy] = 0.5
    with pytest.raises(InputError, match="the model changed: 'cost'"):
        solve(problem, evaluations=300, out=tmp_path)


NOISES = {
    "normal": lambda rng, count: rng.normal(0, 0.1, count),
    "heavy_tails": lambda rng, count: 0.1 * rng.standard_t(2, count),
    "two_values": lambda rng, count: 0.1 * rng.integers(2, size=count),
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_noisy_model_is_accepted_until_it_changes_by_far_more_than_its_noise(noise, tmp_path):
    rng, shift = np.random.default_rng(0), [0]

    def model(v):
        noisy = beam_model(v)["sag"] + NOISES[noise](rng, len(v["x"]))
        return {**beam_model(v), "sag": noisy + shift[0]}

    watched = Watched(model)
    first = solve(beam(watched), evaluations=300, out=tmp_path)
    for _ in range(10):
        assert solve(beam(watched), evaluations=300, out=tmp_path).front.equals(first.front)
    assert len(watched.designs) <= 300 + 10 * 12
    shift[0] = 50
    with pytest.raises(InputError, match="the model changed: 'sag'"):
        solve(beam(watched), evaluations=300, out=tmp_path)


def test_the_check_of_a_costly_model_says_what_it_costs():
    assert "4 evaluations outside the budget, of about 10 min" in recheck_cost(4, 600)
