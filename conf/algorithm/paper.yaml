# @package _global_
# BnB-NSGAII as published
algorithm: paper
