# The paper's BnB-NSGAII parameters for mela, ID 7: for algorithm=paper
name: mela_7
root: {population: 1000, generations: 1000, stall: 1000}
node: {population: 50, generations: 20, stall: 20}
leaf: {population: 50, generations: 200, stall: 200}
