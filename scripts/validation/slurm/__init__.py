"""Checks of batch jobs under real Slurm."""
