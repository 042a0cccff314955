# Nine-bar truss: 6 choices, 3 reals
name: truss
source: bnb_ray.problems.truss:truss
