"""What a run tells its user when the model turns out to be slow."""

from bnb_ray.problem.evaluation.batches import SLOW_MODEL
from bnb_ray.search.scheduling.budget import (
    WHOLLY_LEARNT,
    budget_of,
    designs_in_flight,
    surrogate_evaluations,
)
from bnb_ray.settings import Settings

# A run that takes fewer seconds than this gets no forecast.
_LONG_RUN = 60
# The user is told if the workers are busy for less than this share of their time.
LOW_BUSY = 0.6
_AS_THEY_ARRIVE = "repeatable=false keeps them all supplied, and may be set when resuming"
_UNITS = {"days": 86_400, "hours": 3_600, "minutes": 60}


def forecast(settings: Settings, seconds: float, spent: int, workers: int) -> list[str]:
    """Lines on how long the budget will take at `seconds` a design, and on what to set.

    There are none if the run will be quick.
    """
    budget, learnt = budget_of(settings), surrogate_evaluations(settings)
    if budget is None or seconds < SLOW_MODEL:
        return []
    limited = learnt == budget and settings.repeatable
    at_once = min(workers, designs_in_flight(settings)) if limited else workers
    if (total := seconds * (budget - spent) / at_once) < _LONG_RUN:
        return []
    lines = [
        f"one evaluation takes about {span(seconds)}, so the {budget - spent:,} that are left "
        f"will take about {span(total)}, {at_once:,} at a time"
    ]
    if settings.evaluations is None:
        folder = " and another out" if settings.out else ""
        lines.append(
            f"{budget:,} evaluations is the default, and meant for a formula: start again with "
            f"what you can afford, such as evaluations=300{folder}"
        )
    if settings.algorithm != "bnb":
        lines.append("algorithm=bnb with surrogate=true needs far fewer evaluations")
    elif learnt < budget and (settings.evaluations is not None or settings.surrogate is False):
        state = f"stops after {learnt:,} evaluations" if learnt else "is off"
        lines.append(
            f"the surrogate {state}: surrogate=true makes more of each evaluation, "
            "and may be set when resuming"
        )
    elif learnt < budget:
        lines.append(
            f"the surrogate is off: a budget up to {WHOLLY_LEARNT:,} turns it on, "
            "as does surrogate=true"
        )
    return lines


def surplus_workers(settings: Settings, spent: int, workers: int) -> str | None:
    """A warning if a repeatable search has too few designs in flight for so many `workers`."""
    limited = settings.repeatable and spent < surrogate_evaluations(settings)
    if not limited or (designs := designs_in_flight(settings)) >= LOW_BUSY * workers:
        return None
    return (
        f"only {designs:,} of the {workers:,} workers can have a design at a time, so at least "
        f"{1 - designs / workers:.0%} of their time will be idle: {_AS_THEY_ARRIVE}"
    )


def idle_advice(settings: Settings, busy: float, workers: int, choosing: bool) -> str:
    """What to set when the `workers` have been busy for only that share of their time.

    `choosing` says whether the surrogate takes longer to choose designs than the model to run.
    """
    if settings.algorithm != "bnb":
        advice = (
            "a larger tuning.root.population gives them more, as does repeatable=false with bnb"
        )
    elif choosing:
        advice = (
            "choosing designs takes longer than evaluating them, so surrogate=false with more "
            "evaluations may be quicker"
        )
    elif settings.repeatable:
        advice = _AS_THEY_ARRIVE
    else:
        enough = max(round(busy * workers), 1)
        advice = f"the search has too few designs to give, so workers={enough} would do"
    return f"the {workers:,} workers have been idle for {1 - busy:.0%} of their time: {advice}"


def recheck_cost(designs: int, seconds: float) -> str:
    """What it costs to see that a model, which takes `seconds` a design, is unchanged."""
    line = f"checking that the model is unchanged: {designs} evaluations outside the budget"
    if seconds < 1:
        return line
    return f"{line}, of about {span(seconds)} each (bnb_ray.load reads a run without them)"


def span(seconds: float) -> str:
    for unit, length in _UNITS.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
