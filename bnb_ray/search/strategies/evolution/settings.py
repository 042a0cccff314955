"""The constants of evolution. Distances are shares of the front's extent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EvolutionSettings:
    # The population.

    # Its least weight, at the start and once it has stopped exploring. It is high at first, because
    # the population finds the right basin, and adds little to the front until it has.
    floors: tuple[float, float] = (4.0, 0.1)
    # It explores for this share of the budget.
    exploring_until: float = 0.6
    # It gives up this share of that weight where continuation has traced the front.
    yields: float = 0.85
    # Its size at the start and once it has stopped exploring. A small one converges sooner.
    populations: tuple[int, int] = (50, 100)
    # The same for a problem with only reals, which has no leaves to keep alive.
    real_populations: tuple[int, int] = (16, 50)
    # A leaf may hold one place for this many reals, unless places are spare. Otherwise the first
    # good leaves fill the population, and those whose reals are not right yet die out.
    reals_per_place: int = 4
    # For this share of the budget a second population ignores the constraints, so that it can cross
    # infeasible regions (Tian et al., 2021).
    unconstrained_until: float = 0.5
    # Meanwhile that population breeds this share of the generations.
    unconstrained_share: float = 0.35

    # Evolution on the archive.

    # A solve is given this many designs of the front.
    front_sample: int = 2_000
    # Each generation takes its parents from a stretch with this share of them.
    stretch: float = 0.1
    # A stretch has at least this many designs.
    fewest_in_stretch: int = 10
    # Beyond two objectives, a parent is the best design from a random reference point, which lies
    # about this far from a design of the stretch.
    reference_noise: float = 0.03

    # Breeding.

    # A solve has about this many generations.
    generations: int = 20
    # The fewest and the most children in a generation.
    broods: tuple[int, int] = (12, 200)
    # This many of the nearest members count as near mates.
    mates: int = 10
    # An operator's odds are its recent success, relative to the best operator's, plus this.
    operator_floor: float = 0.15
    # After each generation, the record of earlier successes counts for this share.
    memory: float = 0.96

    # Screening.

    # Each child is the best-looking of up to this many variations.
    trials: int = 16
    # They become fewer from this many evaluations on, since a large budget suggests a cheap model.
    thinning_from: int = 25_000
    # This share of the children is not screened, so that wrong predictions are corrected.
    blind: float = 0.2
    # The quadratic is fitted to this many of the latest rows for each of its terms.
    rows_per_term: int = 4
    # It is fitted again after this many evaluations, and never to fewer rows.
    refit: int = 100
    # With more terms than this, there is no screening.
    most_terms: int = 300
    # On the front, its residuals are interpolated between this many rows near the parents.
    local_rows: int = 120
    # Those are chosen from this many of the latest rows.
    remembered: int = 3_000
    # This many constraints are predicted: those that were broken most often.
    most_constraints: int = 12
    # A choice with up to this many options has an input for each.
    most_options: int = 12


SETTINGS = EvolutionSettings()
