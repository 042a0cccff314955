"""The contract that every strategy keeps, and what the scheduler promises a new one."""

import copy
import os
import signal
from dataclasses import dataclass, replace

import numpy as np
import pytest

from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problems import get
from bnb_ray.search.algorithms import scheduler
from bnb_ray.search.solves.base import Running, Solve
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.strategies.registry import STRATEGIES
from bnb_ray.settings import Settings
from bnb_ray.storage.checkpoint import read_checkpoint, write_checkpoint
from tests.hard_problems import HARD
from tests.search.test_bnb import lattice, lattice_model
from tests.toys import Watched, beam, beam_model, joint, solve, unnumbered

pytestmark = pytest.mark.usefixtures("quick_surrogate")
PROBLEMS = {
    "mixed": joint,
    "integers": lambda: lattice(lattice_model, 19),
    "three objectives": lambda: get("t5"),
    "hardly feasible": HARD["tiny_region"].problem,
    "noisy": lambda: beam(noisy=True),
}
SETTINGS = Settings(evaluations=1500, seed=7)
CASES = [
    pytest.param(kind, problem, id=f"{kind.name}-{name}")
    for kind in STRATEGIES
    for name, problem in PROBLEMS.items()
    if kind.applies(Evaluator(problem()).space, SETTINGS)
]


class Bench:
    """A strategy that is new to a run, in which others have already paid for some facts."""

    def __init__(self, kind, problem):
        self.evaluate = Evaluator(problem())
        self.space = space = self.evaluate.space
        settings = replace(SETTINGS, surrogate=kind.name == "surrogate")
        self.search = scheduler.Scheduler(space, settings)
        self.run(self.search.ask())
        # Small batches keep the surrogate's cases quick.
        self.size = 4 if kind.name == "surrogate" else 40
        if kind.name == "continuation":
            # It would otherwise have polished the leaves already, and left its successor no work.
            del self.search.strategies[kind.name]
        while self.search.view.spent < 60 and kind.name != "root":
            self.run(self.search.ask())
        self.name, self.search.strategies[kind.name] = kind.name, kind(self.search.view)
        self.turns = 0

    @property
    def strategy(self):
        return self.search.strategies[self.name]

    def outcome(self, solve):
        running = Running(solve, self.space)
        while running.wanted is not None:
            running.feed(self.evaluate(running.wanted))
        return running.outcome()

    def run(self, solve):
        self.search.tell(solve, outcome := self.outcome(solve))
        return outcome

    def propose(self, allowance):
        self.turns += 1
        rng = np.random.default_rng(self.turns)
        solve = self.search.proposed(allowance, rng, self.name, self.size)
        self.search.facts.in_flight.extend([solve] if solve else [])
        return solve

    def designs(self, allowances=(200,) * 6):
        """The designs of each of its next solves."""
        batches = []
        for allowance in allowances:
            if self.strategy.weight(1.0) and (solve := self.propose(allowance)):
                outcome = self.run(solve)
                assert outcome.evaluations <= solve.allowance <= allowance
                batches.append(self.space.X(outcome.sample.rows).tolist())
        return batches


def plain(state):
    """`state` in a form that can be compared."""
    if isinstance(state, dict):
        return {key: plain(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [plain(value) for value in state]
    return state.tobytes() if isinstance(state, np.ndarray) else state


@pytest.fixture
def started(kind, problem):
    bench = Bench(kind, problem)
    # Enumeration waits for a tenth of the space to be searched.
    while not bench.strategy.weight(1.0):
        bench.run(bench.search.ask())
    return bench


@pytest.mark.parametrize(("kind", "problem"), CASES)
class TestContract:
    def test_it_starts_from_the_facts_and_proposes_legal_designs(self, started):
        X = np.array([design for batch in started.designs() for design in batch])
        # Some strategies have nothing to work on until a design is feasible.
        assert len(X) or not started.search.view.front_size
        assert not len(X) or (started.space.legal(X) == X).all()

    def test_it_keeps_within_any_allowance(self, started):
        allowances = (1, 2, 5, 300, 3, 17, 1, 60, 9, 300, 1, 30)
        spent = started.search.view.spent
        batches = started.designs(allowances)
        assert started.search.view.spent - spent == sum(map(len, batches)) <= sum(allowances)

    def test_it_repeats(self, started):
        twin = copy.deepcopy(started)
        assert started.designs() == twin.designs()

    def test_dump_then_load_changes_nothing(self, started, kind, tmp_path):
        started.designs((200,) * 4)
        solve = started.propose(200)
        twin = copy.deepcopy(started)
        write_checkpoint(
            tmp_path / "state", {"own": started.strategy.dump(), "solve": solve and solve.dump()}
        )
        stored = read_checkpoint(tmp_path / "state")
        twin.search.strategies[kind.name] = kind(twin.search.view)
        twin.strategy.load(stored["own"])
        assert plain(twin.strategy.dump()) == plain(started.strategy.dump())
        if solve:
            twin.search.facts.in_flight[0] = Solve.loaded(stored["solve"])
            for bench in (started, twin):
                bench.run(bench.search.facts.in_flight[0])
        assert started.designs() == twin.designs()

    def test_it_leaves_the_facts_as_they_are(self, started):
        started.designs((200,) * 3)
        facts = started.search.facts
        facts.leaves.records(facts.archive)
        before = plain([facts.dump(), facts.leaves.dump(), vars(facts.summary)])
        started.strategy.weight(0.5)
        started.strategy.propose(40, 200, np.random.default_rng(0))
        assert plain([facts.dump(), facts.leaves.dump(), vars(facts.summary)]) == before

    def test_it_names_its_method_and_keeps_its_constants_frozen(self, kind, problem):
        assert kind.settings.__dataclass_params__.frozen
        assert kind.__doc__ != Strategy.__doc__


def test_the_facts_cannot_be_written_to():
    view = Bench(STRATEGIES[0], joint).search.view
    for array in (view.rows, view.leaves(), view.seen_table, view.boldest):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = array
    assert not hasattr(view.archive, "merge")


@dataclass(kw_only=True)
class Walk(Solve):
    """Steps along the first variable, one design at a time."""

    design: np.ndarray

    def steps(self, ledger):
        for step in range(1, ledger.left + 1):
            moved = self.design + np.eye(len(self.design))[0] * 1e-3 * step
            yield from ledger.evaluate(ledger.space.legal(moved)[None])
        return {}


class RandomWalk(Strategy):
    name = "walk"
    saved = ("walks",)
    walks = 0
    floor = 2.0

    def propose(self, size, allowance, rng):
        self.walks += 1
        design = np.array([0.9 * rng.random(), 0.777 + 1e-6 * self.walks, 2])
        return Walk(allowance=min(size, allowance), design=design)


def interrupted_in(designs, at):
    """A model that is stopped at the call `at` among those that `designs` picks out."""
    calls = []

    def model(v):
        if designs(v):
            calls.append(v)
            if len(calls) == at:
                os.kill(os.getpid(), signal.SIGINT)
        return beam_model(v)

    return Watched(model)


def walked(v):
    return (v["y"] > 0.777) & (v["y"] < 0.778)


@pytest.fixture
def register(monkeypatch):
    return lambda strategies: monkeypatch.setattr(scheduler, "STRATEGIES", strategies)


def test_a_strategy_of_ones_own_runs_checkpoints_and_resumes(register, tmp_path):
    register([*STRATEGIES, RandomWalk])
    whole = solve(beam(), evaluations=3000)
    walks = whole.log.query("_source == 'walk'")
    assert whole.history["spent.walk"].iloc[-1] == len(walks) == walked(walks).sum() > 300
    problem = beam(interrupted_in(lambda v: walked(v).all(), 130))
    assert solve(problem, evaluations=3000, out=tmp_path).status == "interrupted"
    assert unnumbered(solve(problem, evaluations=3000, out=tmp_path)).equals(unnumbered(whole))


class NextVersion(RandomWalk):
    state_version = 2


class Straying(Walk):
    def steps(self, ledger):
        return (yield from ledger.evaluate(self.design[None] / 2))


CHANGES = {
    "added": (STRATEGIES, [*STRATEGIES, RandomWalk]),
    "removed": ([*STRATEGIES, RandomWalk], STRATEGIES),
    "reordered": ([*STRATEGIES, RandomWalk], [RandomWalk, *STRATEGIES[::-1]]),
    "another version": ([*STRATEGIES, RandomWalk], [*STRATEGIES, NextVersion]),
    "another path": ([*STRATEGIES, RandomWalk], [*STRATEGIES, RandomWalk]),
    "all unknown": ([*STRATEGIES, RandomWalk], STRATEGIES),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_run_resumes_among_other_strategies(change, register, monkeypatch, tmp_path):
    first, then = CHANGES[change]
    register(first)
    model = interrupted_in(lambda v: walked(v).all() or change == "added", 130)
    before = solve(beam(model), evaluations=6000, out=tmp_path)
    register(then)
    if change == "another path":
        monkeypatch.setitem(Solve.kinds, "Walk", Straying)
    if change == "all unknown":
        monkeypatch.delitem(Solve.kinds, "Walk")
        monkeypatch.setattr(scheduler, "_STATE_VERSION", 99)
    paid = len(model.designs)
    after = solve(beam(model), evaluations=6000, out=tmp_path)

    assert (before.status, after.status, after.evaluations) == ("interrupted", "budget", 6000)
    assert len(model.designs) - paid == 6000 - before.evaluations + 4
    kept = unnumbered(before).drop_duplicates()
    assert len(kept.merge(unnumbered(after).drop_duplicates())) == len(kept)
    assert len(model.designs[paid + 4 :].merge(kept[["x", "y", "n"]])) < 0.01 * 6000
    more = walked(after.evaluated).sum() - walked(before.evaluated).sum()
    assert (more > 100) == any(issubclass(kind, RandomWalk) for kind in then)
    assert np.abs(after.front["y"] - 0.3).median() < 1e-4


def test_enumeration_stays_a_proof_when_every_state_is_dropped(monkeypatch, tmp_path):
    def outputs(v):
        if len(model.calls) == 25:
            os.kill(os.getpid(), signal.SIGINT)
        return lattice_model(v)

    problem = lattice(model := Watched(outputs), 30)
    stopped = solve(problem, evaluations=5000, out=tmp_path)
    assert (stopped.status, "spent.enumeration" in stopped.history) == ("interrupted", True)
    monkeypatch.setattr(scheduler, "_STATE_VERSION", 99)
    result = solve(problem, evaluations=5000, out=tmp_path)
    assert (result.status, result.evaluations) == ("enumerated", 31 * 31 * 2 + 4)
    assert unnumbered(result).duplicated().tolist() == [False] * (31 * 31 * 2) + [True] * 4
