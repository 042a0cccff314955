# Small feasible region: 3 binaries, 3 reals, 9 constraints
name: tong
source: bnb_ray.problems.tong:tong
x3_coefficient: 1.0  # of x3 in g2
