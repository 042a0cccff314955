# The paper's BnB-NSGAII parameters for gear, ID 20: for algorithm=paper
name: gear_20
root: {population: 100, generations: 800, stall: 500}
node: {population: 50, generations: 100, stall: 20}
leaf: {population: 50, generations: 20, stall: 20}
