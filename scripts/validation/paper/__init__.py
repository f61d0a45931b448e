"""The parts of scripts/validation/reproduce_paper.py."""
