# Quadratic against linear: 8 binaries, 2 reals, a broken front
name: mela
source: bnb_ray.problems.mela:mela
