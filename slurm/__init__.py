"""Submission to SLURM."""
