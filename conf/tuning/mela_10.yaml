# The paper's BnB-NSGAII parameters for mela, ID 10: for algorithm=paper
name: mela_10
root: {population: 200, generations: 800, stall: 100}
node: {population: 50, generations: 20, stall: 20}
leaf: {population: 50, generations: 200, stall: 200}
