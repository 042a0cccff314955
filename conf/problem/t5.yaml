# Three objectives: an integer, 3 reals
name: t5
source: bnb_ray.problems.t5:t5
