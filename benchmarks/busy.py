"""How busy the workers are on a model that sleeps: on Ray, and by a simulated clock."""

import heapq
import itertools
import math
import tempfile
import time
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import cases
from bnb_ray import Problem, minimize
from bnb_ray.analysis.metrics import epsilon
from bnb_ray.arrays import Floats
from bnb_ray.execution.backends.base import Backend
from bnb_ray.execution.pending import Pending
from bnb_ray.execution.stopping import Stop
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.settings import Settings
from bnb_ray.study.driver import Driver

# Workers, evaluations, mean seconds, the sigma of their logarithm, and whether repeatable.
ON_RAY = [(16, 400, 2, 0, True), (48, 600, 4, 1, False)]
SIMULATED = [
    (workers, budget, 600, sigma, repeatable)
    for workers, budget in [(100, 1_000), (1_000, 3_000), (1_000, 10_000)]
    for sigma, repeatable in [(0, True), (1, True), (1, False)]
]
_KEYS = ["workers", "evaluations", "seconds", "sigma", "repeatable"]


def on_ray() -> pd.DataFrame:
    jobs = itertools.product(ON_RAY, ("brake", "gear"))
    return pd.DataFrame(_slept(name, *case) for case, name in jobs).set_index(_KEYS)


def whole_call(**settings: bool) -> float:
    """The busy share of 16 workers over a whole call of `minimize`, Ray's start too."""
    truss, workers, budget, seconds = cases.problem("truss"), 16, 20_000, 0.05
    quick = truss.model

    def model(v):
        time.sleep(seconds)
        return quick(v)

    slow = Problem(model, truss.variables, minimize=truss.minimize, constraints=truss.constraints)
    started = time.perf_counter()
    result = minimize(slow, workers=workers, evaluations=budget, progress=False, **settings)
    return result.evaluations * seconds / workers / (time.perf_counter() - started)


def simulated(cores: int) -> pd.DataFrame:
    jobs = [("brake", *case) for case in SIMULATED]
    return cases.table(simulate, jobs, cores).set_index(_KEYS)


def busy_share(spans: Floats, workers: int) -> float:
    """From the first start to the last. `spans` has each evaluation's start and end."""
    first, last = spans[:, 0].min(), spans[:, 0].max()
    return float((np.minimum(spans[:, 1], last) - spans[:, 0]).sum() / (workers * (last - first)))


def _duration(design: object, mean: float, sigma: float) -> float:
    """Log-normal, and the same whenever that design is evaluated."""
    draw = np.random.default_rng(zlib.crc32(repr(design).encode())).normal()
    return mean * math.exp(sigma * draw - sigma**2 / 2)


def _slept(name: str, *case) -> dict:
    workers, budget, mean, sigma, repeatable = case
    stated = cases.problem(name)
    quick = stated.model
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "spans")

        def model(v):
            began = time.time()
            time.sleep(_duration(v, mean, sigma))
            with log.open("a") as file:
                file.write(f"{began} {time.time()}\n")
            return quick(v)

        slow = Problem(
            model, stated.variables, minimize=stated.minimize, constraints=stated.constraints
        )
        settings = {"workers": workers, "evaluations": budget, "repeatable": repeatable}
        result = minimize(slow, out=Path(folder, "run"), progress=False, **settings)
        return _row(name, case, np.loadtxt(log), result.F)


def _row(name: str, case: Sequence, spans: Floats, F: Floats) -> dict:
    return dict(zip(_KEYS, case, strict=True)) | {
        "problem": name,
        "busy": busy_share(spans, case[0]),
        "rounds": np.ptp(spans) / case[2],
        "epsilon": epsilon(F, cases.truth(name)),
    }


class _Simulation(Backend):
    """Workers whose evaluations take simulated time. The search's own time is real, and counts."""

    def __init__(self, driver: Driver, problem: Problem, workers: int, *durations: float) -> None:
        self.archive, self.workers, self._pace = driver.facts.archive, workers, driver.pace
        self._evaluate, self._durations = Evaluator(problem), durations
        self._free_at, self._under_way = [0.0] * workers, []
        self._now, self._left_at = 0.0, time.perf_counter()
        self.spans: list[tuple[float, float]] = []

    def work(self, window: Sequence[Pending], until: float) -> None:
        self._now += time.perf_counter() - self._left_at
        self._dispatch(window)
        if self._under_way and until:
            self._now = max(self._now, self._under_way[0][0])
        while self._under_way and self._under_way[0][0] <= self._now:
            _, _, seconds, pending, places, X = heapq.heappop(self._under_way)
            self._pace.note("simulated", 1, seconds, first=False)
            pending.give(places, self._evaluate(X))
        self._dispatch(window)
        starts = (end - seconds for end, _, seconds, *_ in self._under_way)
        self._pace.running_seconds = sum(max(self._now - start, 0) for start in starts)
        self._left_at = time.perf_counter()

    def _dispatch(self, window: Sequence[Pending]) -> None:
        """Like Ray's back end, this has a few designs wait in line."""
        slots = self.workers + 2 + self.workers // 8
        for pending in window:
            pending.begin()
            while len(pending.unsent) and len(self._under_way) < slots:
                places, X = pending.take(1)
                began = max(self._now, self._free_at[0])
                seconds = _duration(X.tolist(), *self._durations)
                heapq.heapreplace(self._free_at, began + seconds)
                self.spans.append((began, began + seconds))
                task = (began + seconds, len(self.spans), seconds, pending, places, X)
                heapq.heappush(self._under_way, task)


def simulate(name: str, *case) -> list[dict]:
    workers, budget, mean, sigma, repeatable = case
    problem = cases.problem(name)
    space = Evaluator(problem).space
    settings = Settings(evaluations=budget, repeatable=repeatable)
    driver = Driver(space, settings, vectorized=False)
    backend = _Simulation(driver, problem, workers, mean, sigma)
    driver.run(backend, Stop(None), lambda: False)
    F = space.F(driver.facts.archive.snapshot()[0])
    return [_row(name, case, np.array(backend.spans), F)]
