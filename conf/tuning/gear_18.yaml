# The paper's BnB-NSGAII parameters for gear, ID 18: for algorithm=paper
name: gear_18
root: {population: 100, generations: 800, stall: 500}
node: {population: 100, generations: 50, stall: 20}
leaf: {population: 50, generations: 20, stall: 20}
