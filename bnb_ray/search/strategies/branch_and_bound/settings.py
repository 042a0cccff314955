"""The constants of branch and bound. Distances are shares of the front's extent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BranchAndBoundSettings:
    # Its least weight. That is high because the families of designs which it finds, far from the
    # front's, show their worth only late.
    floor: float = 0.2

    # Choosing a node and a variable.

    # This share of its evaluations goes to its best nodes, and the rest to its least explored.
    diving: float = 0.3
    # Either kind may run ahead of its share by this many solves.
    most_lead: float = 4.0
    # This many nodes at the head of the queue are compared with the present archive in each round.
    shortlist: int = 32
    # Each level of depth adds this to a node's promise. It breaks near-ties, so the search dives.
    depth_bonus: float = 1e-3
    # An unordered variable often selects a kind of design, on which the other variables depend. So
    # its range counts this many times when the variable to branch on is chosen.
    unordered_bonus: float = 9.0

    # Solving a node.

    # A box without reals is enumerated if it has at most this many designs.
    small_box: int = 200
    # A child's population is this share of the root's, because it starts from good designs.
    population_share: float = 0.25
    # It has at least this many members.
    smallest_population: int = 6
    # Its generations are the first number, plus the second for each variable up to the third.
    generations: tuple[int, float, int] = (4, 0.25, 40)
    # A node that is solved again gets as many evaluations as it has had, up to this many solves.
    largest_repeat: int = 4
    # This power of that increase goes to its population, and the rest to its generations.
    population_growth: float = 0.25
    # The greatest shares of a first population that are designs of the archive, good designs of the
    # box, and designs moved into it. The rest is random, or a child could only repeat its parent.
    warm: tuple[float, float, float] = (0.25, 0.5, 0.25)

    # Bounding.

    # This many of a node's best rows stand for its front.
    kept: int = 8
    # The error that is allowed for in a first estimate of that front.
    margin: float = 0.03
    # A node that looks dominated or infeasible is pruned only after this many solves.
    attempts: int = 3
    # It must also have had this share of the budget, times its share of all assignments.
    due: float = 0.3
    # And its last solve must have closed less than this share of its distance to the front.
    closing: float = 0.1
    # Progress by less than this counts as none.
    least_progress: float = 1e-4


SETTINGS = BranchAndBoundSettings()
