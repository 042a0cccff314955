# Scalable: n reals and m integers
name: h1
source: bnb_ray.problems.h1:h1
n: 4  # reals, an even number
m: 4  # integers, an even number
