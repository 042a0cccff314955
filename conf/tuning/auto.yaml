# Sized from the problem and the budget
name: auto
