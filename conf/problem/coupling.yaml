# Bolted coupling (a reconstruction): a catalogue, an integer, 2 reals
name: coupling
source: bnb_ray.problems.coupling:coupling
min_bolts: 8
max_bolts: 100
min_radius: 50.0  # mm
max_radius: 1000.0  # mm
min_torque: 4000.0  # N m
max_torque: 10000.0  # N m
max_diameter: 39.0  # mm
tightening_factor: 1.5
thread_friction: 0.15
rim_friction: 0.15
yield_strength: 627.0  # MPa
rim_thickness: 10.0  # mm
rim_density: 7.8e-06  # kg/mm^3
bolt_density: 7.8e-06  # kg/mm^3
