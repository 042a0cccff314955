"""How a budget is shared by what each operator gains."""

from collections import Counter

from bnb_ray.search.scheduling.shares import Shares
from bnb_ray.search.solves.base import Solve


def served(gains, turns=60):
    """How many of the last `turns` each name had, if `gains[name](turn)` is what it gains."""
    shares, spent, names = Shares(gains), 10_000, []
    for turn in range(10 + turns):
        weights = {name: 0.05 + merit for name, merit in shares.merits().items()}
        name, solve = shares.serve(weights, 100, spent, lambda _, size: Solve(allowance=100))
        shares.settle(name, solve, 100, gains[name](turn), spent := spent + 100)
        names.append(name)
    return Counter(names[10:])


def test_the_better_operator_gets_most_and_the_other_some():
    turns = served({"better": lambda _: 1.0, "worse": lambda _: 0.01})
    assert 2 <= turns["worse"] <= 8


def test_one_large_early_gain_does_not_keep_a_share():
    turns = served({"steady": lambda _: 1e-3, "spent": lambda turn: float(turn < 2)})
    assert turns["spent"] < 12


def test_no_one_is_served_while_the_next_in_turn_is_awaited():
    shares, weights = Shares("ab"), {"a": 1.0, "b": 1.0}

    def serve(awaited):
        return shares.serve(weights, 100, 0, lambda _, size: Solve(allowance=size), awaited)

    assert serve("a") is None
    assert serve("b")[0] == "a"
