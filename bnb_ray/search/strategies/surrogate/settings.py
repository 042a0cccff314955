"""The constants of the surrogate-assisted search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SurrogateSettings:
    # Its share of the budget.

    # It runs alone up to this many evaluations, while trying other strategies costs more than it
    # gains.
    alone: int = 2_000
    # The others come in sooner if fewer than this share of its designs improve the front. Most do
    # on a smooth model, and a tenth or less on a rugged one.
    least_success: float = 0.15
    # That share is averaged over about this many evaluations.
    memory: int = 100
    # Beside the others, its weight is the first number plus the second times its merit. Their
    # weights add up to about 4.
    weights: tuple[float, float] = (0.5, 16.0)
    # Many workers are served in batches of this size, since the time to choose a batch grows faster
    # than its size.
    largest_batch: int = 50
    # For the same reason, only this many of the latest designs in flight are taken into account.
    most_pending: int = 200

    # The surrogates.

    # The most rows in a fit, whose cost is cubic in them.
    training_rows: int = 600
    # This share of those rows covers the whole space. A fit to the front alone would be too sure of
    # itself away from it.
    even_share: float = 0.2
    # The other rows are densest within this distance of the front, where a variable's range is 2.
    near: float = 0.2
    # This many constraints get a surrogate of their own. Few are active at once.
    most_constraints: int = 12
    # Failure is allowed for by this many standard deviations. A failed design counts as that much
    # worse than predicted, or its unknown objectives would attract more. A new design counts as
    # working only with that margin, or half of those along the edge of a failing region would fail.
    failure_margin: float = 1.0

    # Finding candidates.

    # The size of each NSGA-II run on the surrogates. It can be short, because it goes on from where
    # the last batch's run ended.
    population: int = 48
    generations: int = 50
    # One of the two runs takes every output to be this many standard deviations better.
    optimism: float = 1.0
    # The other keeps this many standard deviations inside the limits.
    caution: float = 0.5
    # The best candidates are then mutated in this many rounds.
    refinements: int = 8
    # Each round makes at least this many new candidates.
    offspring: int = 150
    # A mutation's length lies between these powers of ten, as a share of each range.
    mutation_lengths: tuple[float, float] = (-3.0, -0.3)
    # Other candidates lie on lines from a design of the front to a neighbour. That is its nearest
    # with this chance, or else the next with the same chance, and so on.
    line_closeness: float = 0.3
    # This share of those candidates lies between the two designs.
    interpolated: float = 0.7
    # The rest lie up to this many times their distance beyond one, which extends the front.
    extrapolation: float = 1.5
    # The Gauss-Newton steps that move a candidate onto the predicted equalities.
    newton_steps: int = 3

    # Choosing among them.

    # The joint draws behind each expected improvement. Twice as many gained nothing.
    draws: int = 64
    # Improvement is measured against up to this many points of the front.
    front_points: int = 2_000
    # The reference point lies this share of the front's extent beyond its nadir.
    margin: float = 0.3
    # A step beyond an end of the front counts twice, because it opens the way for the next. That
    # bonus fades within this last share of the budget.
    ends_until: float = 0.5
    # It fades down to this share of itself.
    least_end_weight: float = 0.3
    # An end is the best point in one objective plus this share of all, which breaks ties.
    augmentation: float = 0.02
    # Uncertainty is greatest in the corners, where designs teach nothing of an optimum inside. So
    # an objective is taken to be worse by this many standard deviations, times the mean squared
    # distance of the reals from the nearest evaluated design.
    pessimism: float = 2.0
    # A design that is predicted to meet all equalities is given at least this chance of doing so.
    landing: float = 0.3
    # That chance fades to nothing within this last share of the budget.
    landing_until: float = 0.25
    # A design is a near-copy if it lies within this share of each range of a feasible one, in its
    # variables or in its objectives.
    copy_distance: float = 3e-3
    # While the front has few points, near-copies take at most this share of a batch.
    copy_share: float = 0.2

    # Bounds on options.

    # An ordered variable with up to this many values is bounded value by value, as a choice is.
    most_ordered_options: int = 4
    # The most branches of one variable. Beyond that, neighbouring options share one.
    most_branches: int = 16
    # This many branches are bounded for each batch.
    bounded: int = 8
    # The size of the NSGA-II run that solves each of them.
    branch_population: int = 12
    branch_generations: int = 10
    # The doubt about an untried option, as a multiple of the surrogate's worst errors.
    doubt: float = 4.0
    # After n tries, the doubt is divided by 1 + n to this power.
    doubt_decay: float = 1.5
    # The worst errors are the root mean square of this many of the largest cross-validated ones.
    worst_errors: int = 10
    # Tries in this first share of the evaluations so far do not count.
    forgotten: float = 0.4
    # A design that is far outside the limits counts as this share of a try.
    poor_try: float = 0.25
    # An option is infeasible if each of its designs meets some limit with less than this chance.
    least_chance: float = 0.02
    # Trials of options take at most this share of a batch. With more, the front is not refined.
    trial_share: float = 0.25
    # They end when this share of the budget is left, which is too little to refine what they find.
    trials_until: float = 0.12

    # Coarse and related sources.

    # The fewest values of an output with which a source can guide it.
    fewest_source_rows: int = 4
    # The most rows in the fit of a source.
    most_source_rows: int = 400
    # With fewer true values than this, chance could make a source look useful, so it is tested.
    tested_until: int = 16
    # The significance level of that test of its rank correlation with the true values.
    significance: float = 0.025
    # The level, over all outputs, at which the coarse model must agree if it is to be called on.
    calling_significance: float = 0.02
    # The coarse model is called at this many of the first true designs, to see how far they agree.
    compared: int = 10
    # If they do, it gets a sample with this many designs for each variable.
    coarse_per_variable: int = 10
    # That sample costs at most this share of the budget.
    coarse_opening: float = 0.12
    # After it, each true evaluation allows coarse calls that cost this share of an evaluation.
    coarse_pace: float = 0.5
    # All coarse calls together cost at most this share of the budget.
    coarse_share: float = 0.25
    # The most coarse calls in a run.
    most_coarse: int = 600
    # An output's uncertainty counts in full once it is this share of the output's spread.
    resolution: float = 0.02


SETTINGS = SurrogateSettings()
