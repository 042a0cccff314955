# Gear train: 4 integers, a front of 28 points
name: gear
source: bnb_ray.problems.gear:gear
ratio: 6.931
min_teeth: 12
max_teeth: 60
