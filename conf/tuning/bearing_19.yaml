# The paper's BnB-NSGAII parameters for bearing, ID 19: for algorithm=paper
name: bearing_19
root: {population: 50, generations: 800, stall: 800}
node: {population: 50, generations: 800, stall: 300}
leaf: {population: 50, generations: 800, stall: 300}
