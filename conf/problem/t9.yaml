# Four small discs in a wide box: 4 integers, 4 reals
name: t9
source: bnb_ray.problems.t9:t9
