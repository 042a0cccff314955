# The paper's BnB-NSGAII parameters for bearing, ID 22: for algorithm=paper
name: bearing_22
root: {population: 50, generations: 800, stall: 800}
node: {population: 50, generations: 800, stall: 800}
leaf: {population: 100, generations: 800, stall: 800}
