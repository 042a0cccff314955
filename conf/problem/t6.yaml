# Shifted discs: an integer, 2 reals
name: t6
source: bnb_ray.problems.t6:t6
