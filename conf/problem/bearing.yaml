# Shaft on two ball bearings (a reconstruction): 2 catalogues, 2 reals
name: bearing
source: bnb_ray.problems.bearing:bearing
axial_load: 1000.0  # N
load_y: 2000.0  # N
load_z: 1000.0  # N
moment_y: 300000.0  # N mm
moment_z: 400000.0  # N mm
life: 2000.0  # h
speed: 1000.0  # rpm
min_position: 10.0  # mm
max_position: 200.0  # mm
min_bore1: 30.0  # mm
min_bore2: 25.0  # mm
max_outer: 120.0  # mm
shaft_density: 0.0078  # g/mm^3
