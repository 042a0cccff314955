"""The constants of the surrogate-assisted search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SurrogateSettings:
    # Its share. Up to this many evaluations, trying the other strategies costs more than it gains.
    alone: int = 2_000
    # But they come in once fewer than this share of its designs better the front, over about so
    # many evaluations. Most do on a smooth model, and a tenth or less on a rugged one.
    least_success: float = 0.15
    memory: int = 100
    # Choosing a batch takes more than linear time in its size and in the designs in flight. So many
    # workers are served in turns of this size, and only so many of the latest designs are heeded.
    largest_batch: int = 50
    most_pending: int = 200
    # Its weight is then this floor plus so many times its merit. The others' add up to about 4.
    floor: float = 0.5
    boost: float = 16.0

    # The most rows in a fit, whose cost is cubic in them.
    training_rows: int = 600
    # This share of the training rows covers the whole space. Without them, a model of rows on the
    # front is sure of itself away from it. The rest are densest within `near` of the front, where
    # a variable's range is 2.
    even_share: float = 0.2
    near: float = 0.2
    # Each model costs as much as the next, and few constraints are active at once.
    most_constraints: int = 12
    # A failed design counts as so many deviations worse than predicted. Otherwise the objectives
    # stay unknown where the model fails, and that draws designs there.
    failure_penalty: float = 1.0
    # A design counts as working only with this margin, in standard deviations. With none, half of
    # those along the edge of a failing region would fail, and teach nothing of the outputs.
    failure_margin: float = 1.0

    # NSGA-II on the models. It goes on from where it last ended, so a short run is enough.
    population: int = 48
    generations: int = 50
    # In standard deviations: how one population flatters a design, and the other's safety margin.
    optimism: float = 1.0
    caution: float = 0.5
    # The best candidates are varied so many times, into at least so many new ones.
    refinements: int = 8
    offspring: int = 150
    # A variation steps towards a point of the front: the nearest with this chance, else the next.
    # On the lines between points of the front, nearer partners are better.
    mate_closeness: float = 0.2
    line_closeness: float = 0.3
    # On such a line, this share of designs lies between the two, and the rest up to so many times
    # their distance beyond one, which is how a front's ends move on.
    interpolated: float = 0.7
    extrapolation: float = 1.5
    # This share of variations steps along a line, and the rest mutate. Their lengths are drawn
    # evenly between these powers of ten, as shares of the line and of each range.
    stepping: float = 0.4
    step_lengths: tuple[float, float] = (-1.5, 0.0)
    mutation_lengths: tuple[float, float] = (-3.0, -0.3)

    # An ordered variable with up to so many values is bounded option by option, as a choice is.
    most_ordered_options: int = 4
    # The most branches of one variable. Beyond that, neighbouring options share one.
    most_branches: int = 16
    # So many branches are bounded for each batch, each by an NSGA-II run of this size.
    bounded: int = 8
    branch_population: int = 12
    branch_generations: int = 10
    # The doubt about an option that was not tried lately, as a multiple of the root mean square of
    # the surrogate's worst errors. After n tries it is divided by (1 + n) to the `doubt_decay`.
    doubt: float = 4.0
    doubt_decay: float = 1.5
    # So many of the cross-validated errors count as the worst.
    worst_errors: int = 10
    # Tries in this first share of the evaluations so far are forgotten.
    forgotten: float = 0.4
    # A design that is far outside the limits counts as this share of a try.
    poor_try: float = 0.25
    # An option is infeasible if each of its designs meets some limit with less than this chance.
    least_chance: float = 0.02
    # Trials of options take at most this share of a batch. With more, the front is not refined.
    trial_share: float = 0.25
    # They end when this share of the budget is left, which is too little to refine what they find.
    trials_until: float = 0.12

    # A design within this share of each range of a feasible one, in its variables or in its
    # objectives, is a near-copy. While the front is a few points, near-copies take at most this
    # share of a batch, and the rest explores.
    copy_distance: float = 3e-3
    copy_share: float = 0.2

    # A source needs so many values of an output to guide it, and its model takes at most so many.
    fewest_source_rows: int = 4
    most_source_rows: int = 400
    # While there are fewer true values than this, chance could make a source look useful. So its
    # rank correlation with them must be this unlikely by chance, ...
    tested_until: int = 16
    significance: float = 0.025
    # ... and this unlikely, for any of the outputs, if the coarse model is to be called.
    calling_significance: float = 0.02
    # The coarse model begins with a sample of so many designs for each variable, within this share
    # of the budget. After it, each true evaluation allows coarse calls of this cost, ...
    coarse_per_variable: int = 10
    coarse_opening: float = 0.12
    coarse_pace: float = 0.5
    # ... up to this share of the budget and this number of calls.
    coarse_share: float = 0.25
    most_coarse: int = 600
    # It is called at this many of the first true designs in any case, to see how far they agree.
    compared: int = 10
    # An output's uncertainty counts in full from this share of its spread.
    resolution: float = 0.02

    # Joint draws behind each expectation. Twice as many gained nothing.
    draws: int = 64
    # Improvement is measured against up to so many points of the front.
    front_points: int = 2_000
    # The reference point lies this share of the front's extent beyond its nadir.
    margin: float = 0.3
    # A step beyond an end of the front opens the way for the next, so it counts again. That fades
    # within this last share of the budget, when there is no next, down to the least weight.
    ends_until: float = 0.5
    least_end_weight: float = 0.3
    # An end is the best in one objective plus this share of all, so that ties are broken well.
    augmentation: float = 0.02
    # Far from the data, an objective is taken to be worse by this many deviations, times the mean
    # squared distance of the reals from the nearest design. Uncertainty is greatest in the corners,
    # and designs there teach nothing of an optimum inside.
    pessimism: float = 2.0
    # The least chance that a well-aimed design is given of meeting all equalities. It fades too.
    landing: float = 0.3
    landing_until: float = 0.25
    # Gauss-Newton steps onto the predicted equalities. Candidates start near, and steps converge
    # quadratically.
    newton_steps: int = 3


SETTINGS = SurrogateSettings()
