# Disc brake: an integer, 3 reals, 5 constraints
name: brake
source: bnb_ray.problems.brake:brake
min_width: 20.0  # mm
max_length: 30.0  # mm
max_pressure: 0.4  # MPa
max_temperature: 1.0
min_torque: 900.0
