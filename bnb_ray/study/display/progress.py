"""Progress on standard error: one live line on a terminal, plain lines anywhere else."""

import contextlib
import datetime
import sys
import time
from dataclasses import dataclass
from typing import Any

# Seconds between redraws on a terminal.
_REDRAW = 0.2
# Lines in a log file start this many seconds apart and then thin out, so that a week's run stays
# readable.
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 300.0


def _if_writable() -> contextlib.suppress:
    """Ignore errors in writing, which must not end a run.

    At a broken pipe, rich raises SystemExit.
    """
    return contextlib.suppress(Exception, SystemExit)


@dataclass(frozen=True)
class Standing:
    """Where a run stands. `budget` is None if there is none, and `busy` without workers.

    Attributes:
        feasible: How many designs were feasible. It is an estimate if the run is `sampled`.
        improved: The evaluations that were spent when the front last improved, or 0 if unknown.
    """

    evaluations: int
    budget: int | None
    feasible: int
    sampled: bool
    front_size: int
    improved: int
    failures: int
    workers: int
    busy: float | None
    coarse_calls: int = 0
    coarse_cost: float = 0.0

    @property
    def spent(self) -> float:
        return self.evaluations + self.coarse_calls * self.coarse_cost


class Progress:
    """Shows a run's standing whenever `due`, unless it is switched off."""

    def __init__(self, title: str, shown: bool, deadline: float) -> None:
        self._title, self._shown, self._deadline = title, shown, deadline
        self._live: Any = None
        self._first: tuple[float, float] | None = None
        self._on_terminal = False
        with _if_writable():
            self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._pause = _REDRAW if self._on_terminal else _FIRST_PAUSE
        self._next = 0.0

    @property
    def due(self) -> bool:
        return self._shown and time.monotonic() >= self._next

    def say(self, text: str) -> None:
        if self._shown:
            self.warn(text)

    def warn(self, text: str) -> None:
        with _if_writable():
            print(f"{self._title}: {text}", file=sys.stderr, flush=True)

    def show(self, standing: Standing) -> None:
        now = time.monotonic()
        self._next = now + self._pause
        if self._first is None:
            self._first = (now, standing.spent)
        elif self._on_terminal:
            with _if_writable():
                self._draw(standing, self._line(standing, now, *self._first))
        else:
            self.say(self._line(standing, now, *self._first))
            self._pause = min(self._pause * 1.5, _LONGEST_PAUSE)

    def close(self) -> None:
        if self._live is not None:
            with _if_writable():
                self._live.stop()

    def _line(self, standing: Standing, now: float, since: float, before: float) -> str:
        budget, done = standing.budget, standing.spent
        seconds = self._deadline - now
        if budget is not None and done > before:
            seconds = min(seconds, (budget - done) * (now - since) / (done - before))
        parts = [
            f"{int(done):,}{'' if budget is None else f'/{budget:,}'} evaluations"
            + f" ({standing.evaluations:,} true, {standing.coarse_calls:,} coarse)"
            * bool(standing.coarse_calls)
            + f", {standing.failures:,} failed" * bool(standing.failures),
            f"{'about ' * standing.sampled}{standing.feasible:,} feasible",
        ]
        if standing.front_size:
            when = f", last improved at {standing.improved:,}" * bool(standing.improved)
            parts.append(f"{standing.front_size:,} on the front{when}")
        if standing.busy is not None:
            parts.append(f"{standing.workers:,} workers {standing.busy:.0%} busy")
        if seconds < 1e9:
            parts.append(f"{datetime.timedelta(seconds=round(max(seconds, 0)))} left")
        return " | ".join(parts)

    def _draw(self, standing: Standing, line: str) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        if self._live is None:
            console = Console(stderr=True)
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        bar = ProgressBar(total=standing.budget, completed=standing.spent, width=60)
        self._live.update(Group(Text(f"{self._title}: {line}"), bar), refresh=True)
